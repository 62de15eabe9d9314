// A bar with a round notch on either side. Units: mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.112, 0.14};
Disk(2) = {0, 0.07, 0, 0.021};
Disk(3) = {0.112, 0.07, 0, 0.021};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
Physical Surface("bar") = {4};
Physical Curve("bottom") = Curve In BoundingBox{-1, -1e-4, -1, 1, 1e-4, 1};
Physical Curve("top") = Curve In BoundingBox{-1, 0.14 - 1e-4, -1, 1, 0.14 + 1e-4, 1};
Mesh.MeshSizeMax = 0.005;
