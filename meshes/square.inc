// A square of `side` with matching opposite faces, as curve loop 1. Cells are about `h` wide.
Point(1) = {0, 0, 0, h};  Point(2) = {side, 0, 0, h};
Point(3) = {side, side, 0, h};  Point(4) = {0, side, 0, h};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {4, 3};  Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4};
Periodic Curve{2} = {4} Translate{side, 0, 0};
Periodic Curve{3} = {1} Translate{0, side, 0};
