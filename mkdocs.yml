site_name: fe2frac
theme: readthedocs
exclude_docs: "*.py"
nav:
  - index.md
  - install.md
  - Tutorials: [first-run.md, own-cell.md, cluster.md]
  - Topics: [method.md, reduction.md, verification.md, performance.md, paper.md, limits.md]
  - Reference: [commands.md, case.md, meshes.md, outputs.md, api.md, architecture.md]
markdown_extensions: [fenced_code, tables]
