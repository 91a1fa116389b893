#include "fs/adopt/registry.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdlib>
#include <random>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/adopt/small_files.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {
namespace {

constexpr size_t kMaxRecordName = 64;

absl::StatusOr<std::string> RegistryFolder() {
  if (geteuid() == 0) return "/var/lib/alphafs";
  const std::string data(absl::NullSafeStringView(std::getenv("XDG_DATA_HOME")));
  if (data.starts_with('/')) return Join(data, "alphafs");
  const std::string home(absl::NullSafeStringView(std::getenv("HOME")));
  if (home.starts_with('/')) return Join(home, ".local/share/alphafs");
  return Error(ENOENT, "there is no place for the records of adoptions", "set HOME");
}

// With `tidy`, which needs the lock, also finishes what a killed command had begun: it flushes each
// record before anything is done on the strength of it, and removes folders that hold none.
absl::StatusOr<std::vector<Record>> LoadRecords(const std::string& registry, bool tidy) {
  ASSIGN_OR_RETURN(std::vector<std::string> names, ListDirectory(registry));
  std::ranges::sort(names);
  std::vector<Record> records;
  for (const std::string& name : names) {
    const std::string folder = Join(registry, name);
    const absl::StatusOr<std::optional<Record>> record = Record::Load(folder);
    if (!record.ok()) {
      if (ErrnoOf(record.status()) != ENOTDIR) Log(Severity::kWarning, record.status().message());
    } else if (record->has_value()) {
      if (tidy) RETURN_IF_ERROR(SyncDirectory(folder));
      records.push_back(**record);
    } else if (tidy) {
      Record{.folder = folder}.Remove().IgnoreError();
    }
  }
  return records;
}

// Programs that this one starts inherit the descriptor on purpose. A daemon closes it.
absl::StatusOr<UniqueFd> LockFolder(const std::string& folder, Reporter& reporter) {
  const std::string action = "cannot lock " + Quote(folder);
  for (;;) {
    RETURN_IF_ERROR(MakeDirectories(folder, S_IRWXU));
    UniqueFd lock(open(folder.c_str(), O_RDONLY | O_DIRECTORY));
    if (!lock.valid()) {
      const int error = errno;
      if (error == ENOENT && LinkTarget(folder).empty()) continue;  // Another has just removed it.
      return SystemError(action, error);
    }
    if (flock(lock.get(), LOCK_EX | LOCK_NB) != 0) {
      reporter.Say("Waiting for another 'alphafs adopt' or 'alphafs release' to end.");
      if (flock(lock.get(), LOCK_EX) != 0) return SystemError(action);
    }
    struct stat info = {};
    if (fstat(lock.get(), &info) != 0) return SystemError(action);
    if (info.st_nlink > 0) return lock;  // Otherwise the last holder has removed it.
  }
}

}  // namespace

absl::StatusOr<Registry> Registry::Lock(Reporter& reporter) {
  Registry registry;
  ASSIGN_OR_RETURN(const std::string folder, RegistryFolder());
  ASSIGN_OR_RETURN(registry.lock_, LockFolder(folder, reporter));
  ASSIGN_OR_RETURN(registry.folder_, RealPath(folder));
  ASSIGN_OR_RETURN(registry.records_, LoadRecords(registry.folder_, /*tidy=*/true));
  return registry;
}

absl::StatusOr<std::vector<Record>> Registry::Peek() {
  ASSIGN_OR_RETURN(const std::string folder, RegistryFolder());
  if (!PathExists(folder)) return std::vector<Record>();
  return LoadRecords(folder, /*tidy=*/false);
}

Registry::~Registry() {
  // If a symbolic link leads to the folder, its owner wants it there.
  if (lock_.valid()) rmdir(RegistryFolder().value_or("").c_str());
}

std::optional<Record> Registry::Find(const std::string& directory) const {
  const auto found = std::ranges::find(records_, directory, &Record::directory);
  return found == records_.end() ? std::nullopt : std::optional(*found);
}

Record Registry::NewRecord(const std::string& directory) const {
  std::string stem = directory.substr(1, kMaxRecordName);
  std::ranges::replace_if(stem, [](char c) { return !absl::ascii_isalnum(c); }, '-');
  std::string folder = Join(folder_, stem);
  for (int number = 2; PathExists(folder) || PathExists(folder + ".img"); ++number) {
    folder = Join(folder_, absl::StrCat(stem, "-", number));
  }
  std::random_device random;
  return {.folder = folder,
          .directory = directory,
          .id = absl::StrFormat("%08x%08x", random(), random())};
}

}  // namespace alphafs::adopt
