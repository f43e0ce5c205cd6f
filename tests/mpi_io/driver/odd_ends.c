/* Programs that start or end in an unusual way. The argument says which. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const int create = MPI_MODE_CREATE | MPI_MODE_RDWR;

#if MPI_VERSION >= 4 || OMPI_MAJOR_VERSION >= 5
#define HAS_SESSIONS

static void print_error(int code) {
  char text[MPI_MAX_ERROR_STRING];
  int length = 0;
  MPI_Error_string(code, text, &length);
  puts(code == MPI_SUCCESS ? "success" : text);
}

static int use_only_a_session(void) {
  MPI_Session session = MPI_SESSION_NULL;
  MPI_Group group = MPI_GROUP_NULL;
  MPI_Comm comm = MPI_COMM_NULL;
  MPI_File file = MPI_FILE_NULL;
  MPI_Session_init(MPI_INFO_NULL, MPI_ERRORS_RETURN, &session);
  MPI_Group_from_session_pset(session, "mpi://WORLD", &group);
  MPI_Comm_create_from_group(group, "files", MPI_INFO_NULL, MPI_ERRORS_RETURN, &comm);
  print_error(MPI_File_open(comm, "clf:/file", create, MPI_INFO_NULL, &file));
  print_error(MPI_File_delete("clf:/file", MPI_INFO_NULL));
  MPI_Comm_free(&comm);
  MPI_Group_free(&group);
  return MPI_Session_finalize(&session);
}
#endif

static void finalize(void) {
  MPI_Finalize();
}

/* The words of the argument: "held" or "posted" for the kind of write, "lost" to make it fail,
   "world" for a file of all ranks, "finalize" to call MPI_Finalize, "handler" to leave that to an
   exit handler, and "fail" for the status 3. The file is never closed. */
int main(int argc, char** argv) {
  if (argc != 2) return 2;
  const char* how = argv[1];
#ifdef HAS_SESSIONS
  if (strcmp(how, "session") == 0) return use_only_a_session();
#endif

  MPI_File file = MPI_FILE_NULL;
  MPI_Info info = MPI_INFO_NULL;
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Init(NULL, NULL);
  if (strstr(how, "handler")) atexit(finalize);
  MPI_Info_create(&info);
  if (strstr(how, "held")) MPI_Info_set(info, "clf_write_behind", "enable");
  MPI_File_open(strstr(how, "world") ? MPI_COMM_WORLD : MPI_COMM_SELF, "clf:/file", create, info,
                &file);
  if (strstr(how, "lost")) MPI_File_delete("clf:/file", MPI_INFO_NULL);
  if (strstr(how, "posted")) {
    static char bytes[64 << 20] = {0};
    MPI_File_iwrite(file, bytes, sizeof bytes, MPI_BYTE, &request);
    MPI_Request_free(&request);
  } else {
    MPI_File_write(file, "kept", 4, MPI_BYTE, MPI_STATUS_IGNORE);
  }
  if (strstr(how, "finalize")) MPI_Finalize();
  return strstr(how, "fail") ? 3 : 0;
}
