// `clf-bench metadata`: how many files the targets create, open, size and delete in a second.
#include <fmt/core.h>

#include <array>
#include <boost/core/noncopyable.hpp>
#include <cmath>
#include <iostream>
#include <nlohmann/json.hpp>

#include "mpi_bench/experiments.hpp"
#include "mpi_bench/summary.hpp"

namespace clf::bench {
namespace {

constexpr std::array<const char*, 5> operations{"create", "open", "size", "delete", "open_all"};
using Rates = std::array<double, operations.size()>;

// One rank's files, which are removed on every way out. File i has i + 1 bytes.
class OwnFiles : boost::noncopyable {
 public:
  OwnFiles(const Location& location, std::string stem)
      : library_(location.library), hints_(location.hints), stem_(std::move(stem)) {}
  ~OwnFiles() {
    for (int i = deleted_; i < created_; ++i) library_.remove(name(i).c_str(), hints_);
  }

  void create(int i) {
    with_open(i, MPI_MODE_CREATE | MPI_MODE_EXCL | MPI_MODE_WRONLY, [&](MPI_File file) {
      created_ = i + 1;
      const char byte = 1;
      MPI_Status status{};
      return library_.write_at(file, i, &byte, 1, MPI_BYTE, &status);
    });
  }

  void open(int i) const {
    with_open(i, MPI_MODE_RDONLY, [](MPI_File) { return MPI_SUCCESS; });
  }

  void check_size(int i) const {
    MPI_Offset size = 0;
    with_open(i, MPI_MODE_RDONLY, [&](MPI_File file) { return library_.get_size(file, &size); });
    if (size != i + 1)
      throw Error(Code::io, fmt::format("{} has {} bytes instead of {}", name(i), size, i + 1));
  }

  void remove(int i) {
    check_mpi(library_.remove(name(i).c_str(), hints_), "delete " + name(i));
    deleted_ = i + 1;
  }

 private:
  std::string name(int i) const { return stem_ + std::to_string(i); }

  void with_open(int i, int mode, const std::function<int(MPI_File)>& use) const {
    MPI_File file = MPI_FILE_NULL;
    check_mpi(library_.open(MPI_COMM_SELF, name(i).c_str(), mode, hints_, &file), name(i));
    const int used = use(file);
    const int closed = library_.close(&file);
    check_mpi(used != MPI_SUCCESS ? used : closed, name(i));
  }

  const Library& library_;
  Info hints_;
  std::string stem_;
  int created_ = 0;
  int deleted_ = 0;
};

Rates run_metadata_trial(MpiJob& job, const Location& location, int files) {
  job.stop_if_interrupted();
  ScratchFile shared(job, location);
  shared.create().close_collectively();
  OwnFiles own(location, fmt::format("{}.{}.", shared.reserve_name(), job.rank()));

  const auto rate = [&](const std::function<void()>& all_calls) {
    job.barrier();
    const double start = MPI_Wtime();
    all_calls();
    return files / job.max(MPI_Wtime() - start);
  };
  const auto rate_of_ranks = [&](auto call) {
    return job.size() * rate([&] {
             job.collectively([&] {
               for (int i = 0; i < files; ++i) (own.*call)(i);
             });
           });
  };
  const auto open_collectively = [&] {
    for (int i = 0; i < files; ++i) shared.open_for_reading().close_collectively();
  };
  const Rates rates{rate_of_ranks(&OwnFiles::create), rate_of_ranks(&OwnFiles::open),
                    rate_of_ranks(&OwnFiles::check_size), rate_of_ranks(&OwnFiles::remove),
                    rate(open_collectively)};
  shared.remove();
  return rates;
}

struct Result {
  Contender contender;
  std::array<Samples, operations.size()> rates;
};

std::string as_table(const std::vector<Result>& results) {
  std::string text;
  for (const char* operation : operations) text += fmt::format("{:>5}{:<16} ", "", operation);
  text += "target\n";
  for (const Result& result : results) {
    for (const Samples& rates : result.rates) text += fmt::format("{:<21} ", rate_cell(rates));
    text += result.contender.target.label + '\n';
  }
  return text +
         "\nOperations a second, as median (range). All but delete open and close a file; create\n"
         "also writes one byte, and size verifies that. open_all is one collective open.\n";
}

Json as_json(const std::vector<Result>& results) {
  Json targets = Json::array();
  for (const Result& result : results) {
    Json rates;
    for (size_t i = 0; i < operations.size(); ++i)
      rates[operations[i]] = summary_json(result.rates[i]);
    targets.push_back({{"label", result.contender.target.label}, {"per_second", rates}});
  }
  return targets;
}

}  // namespace

void run_metadata_benchmark(MpiJob& job, const Options& options) {
  const int files = std::max(1, static_cast<int>(std::lround(100 * options.scale)));
  std::vector<Result> results;
  results.reserve(options.targets.size());
  for (const Target& target : options.targets)
    results.push_back({within(target.label, [&] { return probe_target(job, target); })});

  run_round_robin(options, results.size(), [&](size_t index, bool counts) {
    Result& result = results[index];
    const Rates rates = within(result.contender.target.label, [&] {
      return run_metadata_trial(job, result.contender.location, files);
    });
    for (size_t i = 0; counts && i < rates.size(); ++i) result.rates[i].push_back(rates[i]);
  });

  if (job.rank() != 0) return;
  if (options.json) {
    std::cout << text_of({{"version", CLF_VERSION},
                          {"ranks", job.size()},
                          {"files_per_rank", files},
                          {"repetitions", options.repetitions},
                          {"targets", as_json(results)}});
  } else {
    std::cout << fmt::format("Ranks: {}. Files a rank: {}. Repetitions: {}.\n\n", job.size(), files,
                             options.repetitions)
              << as_table(results);
  }
}

}  // namespace clf::bench
