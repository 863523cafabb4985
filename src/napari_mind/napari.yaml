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
      python_name: napari_mind.samples:cells
    - id: napari-mind.time_lapse
      title: Load the simulated 3D time-lapse
      python_name: napari_mind.samples:time_lapse
  widgets:
    - command: napari-mind.denoise
      display_name: MIND denoising
  sample_data:
    - command: napari-mind.cells
      key: cells
      display_name: Noisy cells (2D)
    - command: napari-mind.time_lapse
      key: time_lapse
      display_name: Noisy nuclei (3D time-lapse)
