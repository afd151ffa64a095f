site_name: hri
theme: readthedocs
nav:
  - index.md
  - Guides:
      - guides/counting.md
      - guides/logs.md
      - guides/workers.md
      - guides/features.md
      - guides/words.md
      - guides/join-size.md
      - guides/exact-counts.md
      - guides/similar-rows.md
      - guides/pytorch.md
      - guides/another-language.md
  - Figures: [comparisons.md, accuracy.md, performance.md]
  - Reference: [api.md, commands.md, input.md, sketches.md, limits.md, glossary.md]
  - How it works: [method.md, algorithms.md, format.md]
  - Contributing: [architecture.md, data.md]
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_source: false
