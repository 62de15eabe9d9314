// The paper's periodic cell, with a cross in its centre.
DefineConstant[ side = 10, width = 0.9375, span = 5.9375, h = side / 32 ];
Include "square.inc";

x[] = {span / 2, span / 2, width / 2};  y[] = {-width / 2, width / 2, width / 2};
For arm In {0:3}
  c = Cos(arm * Pi / 2);  s = Sin(arm * Pi / 2);
  For i In {0:2}
    Point(11 + 3 * arm + i) = {side / 2 + c * x[i] - s * y[i], side / 2 + s * x[i] + c * y[i], 0, h};
  EndFor
EndFor
For i In {0:11}
  Line(11 + i) = {11 + i, 11 + (i + 1) % 12};
EndFor
Curve Loop(2) = {11:22};

Plane Surface(1) = {1, 2};  Physical Surface("matrix") = {1};
Plane Surface(2) = {2};     Physical Surface("inclusion") = {2};
