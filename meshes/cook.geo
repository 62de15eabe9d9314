// Cook's membrane, as the shape "cook".
DefineConstant[ width = 480, cells = 32 ];
k = width / 48;
Point(1) = {0, 0, 0};  Point(2) = {48 * k, 44 * k, 0};
Point(3) = {48 * k, 60 * k, 0};  Point(4) = {0, 44 * k, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Curve Loop(1) = {1:4};  Plane Surface(1) = {1};
Transfinite Curve{1:4} = cells + 1;  Transfinite Surface{1};  Recombine Surface{1};

Physical Surface("membrane") = {1};
Physical Curve("bottom") = {1};  Physical Curve("right") = {2};
Physical Curve("top") = {3};     Physical Curve("left") = {4};
