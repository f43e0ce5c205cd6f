// Stands in for a generated header that MPICH's tarballs have and its repository lacks. The I/O
// tests use none of its names.
#pragma once
