// Balls are thrown at different speeds, and each records its path in its own stream until it lands.
// The file is then turned into an array that is padded with NaN, and read back by one rank.
//
//   mpicxx -std=c++20 trajectories.cpp -lclf_streams -o trajectories
//   mpiexec -n 4 ./trajectories FILE
#include <clf_streams.hpp>
#include <cmath>
#include <cstddef>
#include <cstdio>

namespace streams = clf::streams;

namespace {

constexpr int64_t ball_count = 10000;
constexpr double time_step = 0.1;

struct Point {
  double x, y;
};

struct Ball {
  Point position, velocity;
};

void simulate(const std::string& name) {
  streams::File file(MPI_COMM_WORLD, name, streams::Access::create, {{ball_count}});
  std::vector<Ball> balls;
  balls.reserve(file.local_count());
  for (int64_t i = 0; i < file.local_count(); ++i) {
    balls.push_back({{0, 0}, {3, 10.25 + static_cast<double>(file.first_vp() + i) / 500}});
  }
  // The library uses CB while all balls fly, and IB from the first landing on.
  std::vector<uint8_t> flying(balls.size(), 1);
  for (int any_flies = 1; any_flies != 0;) {
    file.write(balls, {.size = sizeof(Point),
                       .offset = offsetof(Ball, position),
                       .stride = sizeof(Ball),
                       .active = flying});
    any_flies = 0;
    for (size_t i = 0; i < balls.size(); ++i) {
      auto& [position, velocity] = balls[i];
      position = {position.x + velocity.x * time_step, position.y + velocity.y * time_step};
      velocity.y -= 10 * time_step;
      flying[i] = position.y >= 0;
      any_flies |= flying[i];
    }
    MPI_Allreduce(MPI_IN_PLACE, &any_flies, 1, MPI_INT, MPI_MAX, MPI_COMM_WORLD);
  }
  file.close();
}

// Any number of ranks can read the file, and it knows its shape.
void report(const std::string& name) {
  streams::File file(MPI_COMM_SELF, name, streams::Access::read);
  for (const int64_t ball : {int64_t{0}, file.extents()[0] - 1}) {
    streams::Stream path = file.stream(ball);
    Point point{};
    int points = 0;
    for (; !path.eof(); ++points) path.read(&point, sizeof point);
    std::printf("ball %ld: %d points, the last at x = %.1f\n", ball, points, point.x);
  }
}

}  // namespace

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  int status = 0;
  try {
    if (argc != 2) throw std::invalid_argument("usage: trajectories FILE");
    const std::string name = argv[1];
    simulate(name);
    // A conversion replaces no file, and an earlier run may have left one.
    if (rank == 0) MPI_File_delete((name + ".array").c_str(), MPI_INFO_NULL);
    const Point missing{NAN, NAN};
    const int64_t rows = streams::to_plain_array(MPI_COMM_WORLD, name, name + ".array",
                                                 std::as_bytes(std::span(&missing, 1)));
    if (rank == 0) {
      std::printf("%s.array holds double[%ld][%ld][2]\n", name.c_str(), rows, ball_count);
      report(name);
    }
  } catch (const std::exception& error) {
    if (rank == 0) std::fprintf(stderr, "%s\n", error.what());
    status = 1;
  }
  MPI_Finalize();
  return status;
}
