// A beam on two rods, with a third on top at x = 0. The notch is 1 mm wide and 5.08 mm deep.
SetFactory("OpenCASCADE");
// Where the notch meets the back and the front: HC has 0, 0; HB -9.525, -9.525; H45 -6.35, 6.35.
near = 0; far = 0;
length = 76.2; height = 25.4; thickness = 12.7; span = 60.96;

Box(1) = {-length / 2, 0, 0, length, height, thickness};
Box(2) = {-0.5, -1, -2 * thickness, 1, 6.08, 4 * thickness};
Rotate {{0, 1, 0}, {0, 0, 0}, Atan2(far - near, thickness)} {Volume{2};}
Translate {(near + far) / 2, 0, thickness / 2} {Volume{2};}
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

x[] = {-span / 2, span / 2, 0}; y[] = {0, 0, height};
For rod In {0:2}
  Point(100 + rod) = {x[rod], y[rod], 0}; Point(110 + rod) = {x[rod], y[rod], thickness};
  Line(100 + rod) = {100 + rod, 110 + rod};
EndFor
BooleanFragments{Volume{3}; Delete;}{Curve{100:102}; Delete;}

e = 0.01;
Physical Curve("pin") = Curve In BoundingBox{x[0] - e, -e, -1, x[0] + e, e, 14};
Physical Curve("roller") = Curve In BoundingBox{x[1] - e, -e, -1, x[1] + e, e, 14};
Physical Curve("punch") = Curve In BoundingBox{-e, height - e, -1, e, height + e, 14};
Physical Volume("beam") = Volume{:};
Mesh.MeshSizeMax = 4;
