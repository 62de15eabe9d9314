// A periodic cell with one round fibre.
DefineConstant[ side = 1, fraction = 0.3, h = side / 16 ];
Include "square.inc";

c = side / 2;  r = side * Sqrt(fraction / Pi);
Point(10) = {c, c, 0, h};
For i In {0:3}
  Point(11 + i) = {c + r * Cos(i * Pi / 2), c + r * Sin(i * Pi / 2), 0, h};
EndFor
For i In {0:3}
  Circle(11 + i) = {11 + i, 10, 11 + (i + 1) % 4};
EndFor
Curve Loop(2) = {11:14};

Plane Surface(1) = {1, 2};  Physical Surface("matrix") = {1};
Plane Surface(2) = {2};     Physical Surface("inclusion") = {2};
