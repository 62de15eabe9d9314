# For clusters, and any system without the binary wheel. From this folder:
#   conda env create -f environment.yml
name: fe2frac
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpich
  - mpi4py
  - c-compiler
  - cffi>=1.17
  - h5py>=3.12.1
  - imagecodecs>=2024.9.22
  - jinja2>=3.1
  - matplotlib-base>=3.8.4
  - meshio>=5.3.5
  - nibabel>=5.3.2
  - numpy>=2
  - pandas>=2.2.2
  - pillow>=10.1
  - psutil>=5.9.4
  - pyamg>=5.2.1
  - pydantic>=2.8
  - pydicom>=3.0.1
  - pynrrd>=1.1.3
  - python-gmsh>=4.12
  - pyvista>=0.47
  - rich>=13.6
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tifffile>=2024.8.30
  - tomli-w>=1
  - typer>=0.16
  - pip
  - pip:
      - .
