// A periodic cell of two layers across x.
DefineConstant[ side = 1, fraction = 0.5, cells = 8 ];
Point(1) = {0, 0, 0};
edge[] = Extrude{0, side, 0}{ Point{1}; Layers{cells}; };
first[] = Extrude{fraction * side, 0, 0}{ Curve{edge[1]}; Layers{cells / 2}; Recombine; };
second[] = Extrude{(1 - fraction) * side, 0, 0}{ Curve{first[0]}; Layers{cells / 2}; Recombine; };

Physical Surface("inclusion") = {first[1]};
Physical Surface("matrix") = {second[1]};
