#include "tools/copy/server_copy.hpp"

#include "storage_service/client/real_copy.hpp"
#include "tools/hosts/served_paths.hpp"
#include "tools/process/signals.hpp"

namespace clf {
namespace {

// If a file system cannot tell where the holes are, only a reader that looks for zeros keeps them.
bool hides_its_holes(Source& source, const DataCopy& copy) {
  if (!copy.sparse) return false;
  const std::vector<Range> stored = source.data().stored_ranges({0, copy.size});
  return stored.size() == 1 && stored.front().lower == 0 && stored.front().upper == copy.size;
}

bool copy_in(Source& source, File& target, const DataCopy& copy,
             const std::vector<std::string>& served) {
  const std::string path = source.real_path();
  if (path.empty() || !is_served(served, path) || hides_its_holes(source, copy)) return false;
  if (!copy_at_servers(target, path, /*to_real=*/false, /*sync=*/false, copy.progress))
    return false;
  // The servers have opened it by its name, which may have gone to another file.
  if (source.real_path() != path) throw Error(Code::busy, path + " was replaced");
  return true;
}

bool copy_out(File& source, Target& target, const DataCopy& copy, bool sync,
              const std::vector<std::string>& served) {
  const std::string path = target.real_path();
  if (path.empty() || !is_served(served, path)) return false;
  target.expose();
  return copy_at_servers(source, path, /*to_real=*/true, sync, copy.progress);
}

}  // namespace

bool try_server_copy(Source& source, Target& target, const DataCopy& copy, bool sync,
                     const std::vector<std::string>& served) {
  if (copy.in_order || served.empty()) return false;
  try {
    if (File* file = target.clf_file()) return copy_in(source, *file, copy, served);
    File* file = source.clf_file();
    return file != nullptr && copy_out(*file, target, copy, sync, served);
  } catch (const Error& error) {
    throw_if_interrupted();
    if (is_service_outage(error)) throw;
    target.resize(0);
    return false;
  }
}

}  // namespace clf
