site_name: eqfree
site_description: Run a microscale simulator on small patches, and get the macroscale answer
use_directory_urls: false # so that site/index.html also works without a server
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false # the site fetches nothing
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # Constructors stay hidden unless an entry asks, because eqfree makes its own results.
            merge_init_into_class: false
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
            line_length: 72
            docstring_section_style: list

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - which-method.md
      - method.md
      - choosing.md
      - gallery.md
  - Simulators:
      - simulators.md
      - fluxes.md
      - equations.md
      - complex-fields.md
      - external-programs.md
      - lattice-boltzmann.md
      - monte-carlo.md
      - lattice-gas.md
      - LAMMPS: lammps.md
      - rough-media.md
  - Running:
      - running.md
      - data.md
      - refinement.md
      - boundaries.md
      - stepping.md
      - projective.md
      - extending.md
      - results.md
      - Case files and commands: case-files.md
      - long-runs.md
      - Clusters: clusters.md
      - combinations.md
  - Analysis:
      - trust.md
      - measuring.md
      - slow-manifold.md
      - bifurcations.md
  - Background:
      - paper.md
      - For toolbox users: toolbox.md
      - performance.md
      - architecture.md
  - API reference:
      - reference/scheme.md
      - reference/couplings.md
      - reference/results.md
      - reference/simulators.md
      - reference/solvers.md
      - reference/microsims.md
      - reference/analysis.md
      - reference/models.md
      - reference/equilibria.md
