// The notched square, refined along the crack of the tension test, or of the shear test.
// Change the numbers here, or: gmsh -2 -setnumber side 1000 -setnumber shear 1 notched_plate.geo
DefineConstant[ side = 1, fine = 0.006, coarse = 0.06, shear = 0 ];

Point(1) = {0, 0, 0};  Point(2) = {side, 0, 0};  Point(3) = {side, side, 0};
Point(4) = {0, side, 0};  Point(5) = {side / 2, side / 2, 0};  Point(6) = {side, side / 2, 0};
// The mouth of the notch is two points at one place, which gmsh must not merge.
Geometry.AutoCoherence = 0;
Point(7) = {0, side / 2, 0};  Point(8) = {0, side / 2, 0};

Line(1) = {1, 2};  Line(2) = {2, 6};  Line(3) = {6, 5};  Line(4) = {5, 7};  Line(5) = {7, 1};
Line(6) = {6, 3};  Line(7) = {3, 4};  Line(8) = {4, 8};  Line(9) = {8, 5};
Curve Loop(1) = {1, 2, 3, 4, 5};   Plane Surface(1) = {1};
Curve Loop(2) = {6, 7, 8, 9, -3};  Plane Surface(2) = {2};

Field[1] = Box;
Field[1].VIn = fine * side;  Field[1].VOut = coarse * side;  Field[1].Thickness = 0.15 * side;
Field[1].XMin = 0.47 * side;  Field[1].XMax = side;
Field[1].YMin = shear ? 0 : 0.48 * side;  Field[1].YMax = 0.52 * side;
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Surface("plate") = {1, 2};
Physical Curve("bottom") = {1};  Physical Curve("right") = {2, 6};
Physical Curve("top") = {7};     Physical Curve("left") = {5, 8};
