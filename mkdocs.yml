site_name: regem_cvx
site_description: Regularized EM with a certified CVXPY oracle and a fast numpy solver
use_directory_urls: false  # so that site/index.html opens without a server
strict: true
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
  navigation_depth: 2
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/hooks.py]
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 1
            show_root_heading: true
            inherited_members: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true

nav:
  - Home: index.md
  - Use it:
      - Check a solver: validate.md
      - Check any convex objective: own-objective.md
      - Check an EM program: check-em.md
      - Other languages: exchange.md
      - Pin a regression test: pin.md
      - Teach: teach.md
      - Mark a class: mark.md
      - Run regularized EM: guide.md
      - Your own model: own-model.md
      - Fit data in Python: estimators.md
      - Fit a file: fit.md
  - How it works:
      - The solvers: solvers.md
      - The certificate: certificate.md
      - The theory: theory.md
  - Evidence:
      - The checks: evidence/checks.md
      - The EM check: evidence/em.md
      - The estimators: evidence/estimators.md
      - Accuracy of the solvers: evidence/accuracy.md
      - Stated models: evidence/stated.md
      - Benchmark: evidence/benchmark.md
      - The paper's claims: evidence/paper.md
  - Reference:
      - The EM check: reference/em.md
      - File formats: reference/files.md
      - The estimators: reference/fits.md
      - The solver check: reference/solver-check.md
      - Folders of problems: reference/folders.md
  - API reference:
      - regem_cvx: reference/regem_cvx.md
      - classic: reference/classic.md
      - estimators: reference/estimators.md
      - objectives: reference/objectives.md
      - testing: reference/testing.md
      - theory: reference/theory.md
      - plots: reference/plots.md
  - The project:
      - Contributing: contributing.md
