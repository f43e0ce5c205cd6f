// An MPI with a binary interface of its own, and just enough calls to open a file.
#pragma once

int MPI_Info_set(unsigned info, const char* key, const char* value);
int MPI_File_open(unsigned comm, const char* name, int mode, unsigned info, short* file);
int MPI_Wait(unsigned* request, void* status);
int MPI_Error_string(int code, char* text, int* length);
