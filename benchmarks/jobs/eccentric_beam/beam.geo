SetFactory("OpenCASCADE");
Rectangle(1) = {-125, 0, 0, 250, 80};
Point(11) = {-100, 0, 0}; Point(12) = {100, 0, 0}; Point(13) = {0, 80, 0};
BooleanFragments{Surface{1}; Delete;}{Point{11:13}; Delete;}
Physical Surface("beam") = Surface{:};
Mesh.MeshSizeMax = 12;
