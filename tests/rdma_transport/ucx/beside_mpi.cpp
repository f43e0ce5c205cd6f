// Uses the UCX back end before, during and after MPI's own use of UCX in the same process.
#include <mpi.h>

#include <iostream>
#include <thread>

#include "base/error.hpp"
#include "rdma_transport/transport.hpp"

namespace {

struct Connection {
  Connection() {
    const clf::Key key = clf::Key::generate();
    const auto listener = clf::listen(key, {});
    const std::jthread daemon([&] {
      peer = listener->accept();
      peer->handshake();
    });
    channel = clf::connect(listener->address(), key, {clf::Transport::ucx, true});
  }

  void carry(std::byte value) const {
    channel->acquire_staging(1, clf::Deadline::max());
    channel->send({}, clf::Memory::contiguous(&value, 1), 0);
    if (!peer->receive() || peer->staging()[0] != value)
      throw clf::Error(clf::Code::io, "the payload did not arrive");
    channel->release_staging();
  }

  std::unique_ptr<clf::Channel> channel;
  std::unique_ptr<clf::Peer> peer;
};

}  // namespace

int main(int argc, char** argv) try {
  static const Connection open_until_exit;
  open_until_exit.carry(std::byte{1});
  int threading = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &threading);
  Connection().carry(std::byte{2});
  MPI_Barrier(MPI_COMM_WORLD);
  open_until_exit.carry(std::byte{3});
  MPI_Finalize();
  open_until_exit.carry(std::byte{4});
  Connection().carry(std::byte{5});
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
