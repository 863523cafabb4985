name: napari-mind
display_name: MIND
visibility: public
categories: [Image Processing]
contributions:
  commands:
    - id: napari-mind.denoise
      title: MIND denoising
      python_name: napari_mind.gui.denoise_widget:DenoiseWidget
    - id: napari-mind.cells
      title: Load the simulated cells
      python_name: napari_mind.plugin.samples:cells
    - id: napari-mind.time_lapse
      title: Load the simulated 3D time-lapse
      python_name: napari_mind.plugin.samples:time_lapse
    - id: napari-mind.check
      title: MIND check
      python_name: napari_mind.gui.check_widget:CheckWidget
    - id: napari-mind.measure
      title: MIND measure
      python_name: napari_mind.gui.measure_widget:MeasureWidget
    - id: napari-mind.read
      title: Open an image with its axes and pixel sizes
      python_name: napari_mind.plugin.hooks:get_reader
    - id: napari-mind.write
      title: Save an image with its axes and pixel sizes
      python_name: napari_mind.plugin.hooks:write_layer
  readers:
    - command: napari-mind.read
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.lsm", "*.stk", "*.ome", "*.zarr", "*.png", "*.npy",
         "*.nd2", "*.lif", "*.czi", "*.jpg", "*.jpeg", "*.h5", "*.hdf5", "*.hdf", "*.ims", "*.mrc",
         "*.mrcs", "*.rec", "*.st", "*.dv", "*.r3d", "*.oif", "*.oib", "*.xml",
         "http://*.zarr[/?]*", "https://*.zarr[/?]*", "s3://*"]
      accepts_directories: true
  writers:
    - command: napari-mind.write
      display_name: OME-TIFF or OME-Zarr
      layer_types: [image]
      filename_extensions: [.ome.tif, .ome.tiff, .ome.zarr, .tif, .tiff, .zarr]
  widgets:
    - command: napari-mind.denoise
      display_name: MIND denoising
    - command: napari-mind.check
      display_name: MIND check
    - command: napari-mind.measure
      display_name: MIND measure
  sample_data:
    - command: napari-mind.cells
      key: cells
      display_name: Noisy cells (2D)
    - command: napari-mind.time_lapse
      key: time_lapse
      display_name: Noisy nuclei (3D time-lapse)
