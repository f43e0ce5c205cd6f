#include "mpi_io/hints/info.hpp"

#include <array>

#include "mpi_io/runtime/errors.hpp"

namespace clf {

HintList read_info(MPI_Info info) {
  HintList hints;
  int count = 0;
  if (info != MPI_INFO_NULL) check_mpi(PMPI_Info_get_nkeys(info, &count));
  for (int i = 0; i < count; ++i) {
    std::array<char, MPI_MAX_INFO_KEY + 1> key{};
    std::array<char, MPI_MAX_INFO_VAL + 1> value{};
    int found = 0;
    check_mpi(PMPI_Info_get_nthkey(info, i, key.data()));
    check_mpi(PMPI_Info_get(info, key.data(), MPI_MAX_INFO_VAL, value.data(), &found));
    hints.emplace(key.data(), value.data());
  }
  return hints;
}

void replace_info(MPI_Info& info, const HintList& hints) {
  if (info != MPI_INFO_NULL) check_mpi(PMPI_Info_free(&info));
  check_mpi(PMPI_Info_create(&info));
  for (const auto& [key, value] : hints) {
    if (key.size() >= MPI_MAX_INFO_KEY || value.size() >= MPI_MAX_INFO_VAL || value.empty())
      continue;
    check_mpi(PMPI_Info_set(info, key.c_str(), value.c_str()));
  }
}

}  // namespace clf
