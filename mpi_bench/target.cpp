#include "mpi_bench/target.hpp"

#include <filesystem>

#include "base/error.hpp"

namespace clf::bench {
namespace {

Contender try_stem(MpiJob& job, const Target& target, const std::string& stem) {
  Contender contender{target, {.stem = stem, .hints = target.hints}};
  if (target.stock) job.collectively([&] { contender.location.library = stock_library(); });
  if (target.calls == Calls::two_phase) {
    contender.location.hints.insert({{"romio_cb_write", "enable"}, {"romio_cb_read", "enable"}});
  }
  ScratchFile scratch(job, contender.location);
  CollectiveFile file = scratch.create();
  job.collectively([&] { apply_atomic_mode(contender, file); });
  job.collectively([&] { contender.hints_in_effect = file.hints(); });
  file.close_collectively();
  scratch.remove();
  return contender;
}

}  // namespace

std::optional<Calls> Contender::calls_for(const Pattern& pattern) const {
  if (target.floor) return Calls::independent;
  const bool contiguous = pattern.kind == Kind::contiguous;
  if (target.calls == Calls::automatic) return contiguous ? Calls::independent : Calls::collective;
  if (target.calls == Calls::two_phase && contiguous) return std::nullopt;
  return target.calls;
}

std::string Contender::driver() const {
  const auto hint = hints_in_effect.find("romio_filesystem_type");
  return hint == hints_in_effect.end() ? "" : hint->second;
}

void Contender::check_fit_for(const Pattern& pattern) const {
  const std::string name = driver();
  const bool stock_romio = !name.empty() && !name.starts_with("clf");
  if (pattern.kind == Kind::unlistable && stock_romio) {
    throw Error(Code::unsupported,
                "ROMIO would list every piece of the view, and run out of memory");
  }
}

void apply_atomic_mode(const Contender& contender, MPI_File file) {
  if (!contender.target.atomic) return;
  check_mpi(contender.location.library.set_atomicity(file, 1), "set_atomicity");
}

Contender probe_target(MpiJob& job, const Target& target) {
  const std::string& name = target.name;
  if (target.floor) {
    job.collectively([&] {
      if (job.rank() == 0 && !std::filesystem::is_directory(name))
        throw Error(Code::not_found, name + " is not a directory");
    });
    return {target, {.stem = std::filesystem::path(name) / "clf-bench."}};
  }
  if (name.ends_with('/') || name.ends_with(':')) return try_stem(job, target, name + "clf-bench.");
  try {
    return try_stem(job, target, name + "/clf-bench.");
  } catch (const Error& error) {
    if (error.code() != Code::not_found || !job.failed_collectively()) throw;
  }
  return try_stem(job, target, name + ".clf-bench.");
}

}  // namespace clf::bench
