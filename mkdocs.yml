site_name: fe2frac
theme: readthedocs
exclude_docs: "*.py"
nav:
  - index.md
  - install.md
  - gallery.md
  - Tutorials: [first-run.md, tutorial.md, choosing.md, adapting.md, studies.md, own-cell.md, own-solver.md, cluster.md]
  - Input: [materials.md, plasticity.md, bonds.md, loads.md, meshes.md, pictures.md, scans.md, mesh-checks.md]
  - Topics: [method.md, failure.md, reduction.md, verification.md, performance.md, benchmarks.md, limits.md]
  - Reference: [commands.md, case.md, outputs.md, figures.md, api.md, architecture.md]
validation: {anchors: warn}
markdown_extensions: [fenced_code, tables]
