// Finishes the writes of a program that ends without closing its files.
#pragma once

#include <memory>
#include <string>

namespace clf {

class Client;
class WriteBehind;

// Makes MPI_Finalize wait for the nonblocking accesses of all files. If one has failed and the
// program was never told, the process exits with a failure. Call it before queueing one.
// An exit() without MPI_Finalize waits too, and fails if it had to.
void drain_at_finalize();

// Makes MPI_Finalize, or else exit(), send what `buffer` holds if it is still there. If that fails,
// so does the process. If the file has several `ranks`, so does an exit without MPI_Finalize.
void flush_at_end(const std::shared_ptr<WriteBehind>& buffer, int ranks);

// Makes MPI_Finalize wait until the buffered files in that directory are at their paths. If one is
// not, the process exits with a failure.
void await_drains_at_finalize(const std::shared_ptr<Client>& client, const std::string& directory);

// The front calls this from an on_exit handler that was registered before main. So it runs after
// the program's own handlers, which may call MPI_Finalize. It turns a success into a failure if
// writes may be lost.
void set_exit_status(int status);

}  // namespace clf
