site_name: hri
theme: readthedocs
nav:
  - index.md
  - Guides: [sketches.md, shapes.md, solve.md, time.md, words.md, embeddings.md, features.md, workers.md, engines.md]
  - Reference: [api.md, commands.md, input.md, limits.md, method.md, format.md]
  - Project: [performance.md, data.md, architecture.md]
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
