# The manual's site, which Zensical builds: `TOXENV=docs python3 scripts/test.py`.
site_name: napari-mind
site_description: Denoise and deconvolve microscope images, with a statistical guarantee
site_dir: build/site
# A link to a page or a heading that does not exist fails the build.
strict: true

# A page that is listed without a title takes that of its first heading.
nav:
  - Home: index.md
  - getting-started.md
  - guarantee.md
  - Gallery:
      - gallery/index.md
      - gallery/denoise.md
      - gallery/motion-correction.md
      - gallery/check.md
      - gallery/deconvolve.md
      - gallery/error-bars.md
      - gallery/spots.md
      - gallery/steps.md
      - gallery/significance.md
  - Denoise:
      - widget.md
      - scripting.md
      - noise.md
      - checking.md
  - Deconvolve:
      - deconvolution.md
      - optics.md
      - beads.md
  - Measure:
      - measuring.md
      - spots.md
      - steps.md
      - evidence.md
  - Learn:
      - learning.md
  - Scale up:
      - files.md
      - batches.md
      - clusters.md
  - Report:
      - reporting.md
  - Method:
      - method.md
      - method-noise.md
      - method-deconvolution.md
      - method-measuring.md
      - method-learning.md
  - Benchmarks:
      - benchmarks.md
      - ablation.md
      - study.md
  - Reference:
      - reference.md
      - formats.md
      - glossary.md
      - architecture.md
  - Python API:
      - api/index.md
      - api/denoise.md
      - api/noise.md
      - api/check.md
      - api/deconvolve.md
      - api/measure.md
      - api/learn.md
      - api/files.md
      - api/extend.md

theme:
  # The reader's own fonts are used, so that the site needs no network.
  font: false
  icon:
    logo: lucide/microscope
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra_css:
  - style.css

markdown_extensions:
  - md_in_html
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences
  # This marks the equations, and scripts/mathml.py converts them.
  - pymdownx.arithmatex:
      generic: true
      tex_inline_wrap: ["", ""]
      tex_block_wrap: ["", ""]
  - mathml

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          # The source is parsed and never imported, so its dependencies are not needed.
          paths: [src]
          options:
            allow_inspection: false
            docstring_section_style: list
            docstring_style: numpy
            # These list the keywords that `**settings` stands for.
            extensions: [unpack_typeddict, scripts/docstrings.py]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
