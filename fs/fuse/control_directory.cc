#include "fs/fuse/control_directory.h"

#include <unistd.h>

#include <algorithm>

#include "fs/control/backup_file.h"
#include "fs/core/timestamps.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr absl::string_view kDirectoryName = ".alphafs";
// In the order of ControlFile.
constexpr const char* kFileNames[] = {"stats", "stats.json", "metrics", "control", kBackupFileName};
// All but the last are listed.
constexpr size_t kListedFiles = std::size(kFileNames) - 1;

Ino InoOfFile(size_t index) { return Ino{static_cast<uint64_t>(kControlDirectoryIno) + 1 + index}; }

mode_t PermissionsOf(ControlFile file) {
  if (file == ControlFile::kBackup) return 0400;  // It shows every user's files.
  return file == ControlFile::kControl ? 0644 : 0444;
}

}  // namespace

bool IsControl(Name name) {
  return IsControl(name.directory) || (name.directory == kRootIno && name.name == kDirectoryName);
}

absl::StatusOr<Ino> RequireStored(Ino ino) {
  if (IsControl(ino)) return Error(EPERM);
  return ino;
}

absl::StatusOr<Name> RequireStored(Name name) {
  if (IsControl(name)) return Error(EPERM);
  return name;
}

bool ControlExists(Ino ino) { return ino < InoOfFile(std::size(kFileNames)); }

std::optional<Ino> FindControl(Name name) {
  if (name.directory == kRootIno) return kControlDirectoryIno;
  for (size_t i = 0; i < std::size(kFileNames); ++i) {
    if (name.name == kFileNames[i]) return InoOfFile(i);
  }
  return std::nullopt;
}

ControlFile ControlFileOf(Ino ino) {
  return static_cast<ControlFile>(static_cast<uint64_t>(ino) - static_cast<uint64_t>(InoOfFile(0)));
}

Stat StatOfControl(Ino ino) {
  const bool directory = ino == kControlDirectoryIno;
  Stat stat{};
  stat.st_ino = static_cast<uint64_t>(ino);
  stat.st_mode = directory ? S_IFDIR | 0555 : S_IFREG | PermissionsOf(ControlFileOf(ino));
  stat.st_nlink = directory ? 2 : 1;
  stat.st_uid = getuid();
  stat.st_gid = getgid();
  stat.st_atim = stat.st_mtim = stat.st_ctim = Now();
  return stat;
}

std::vector<DirEntry> ListControlDirectory(uint64_t cookie) {
  std::vector<DirEntry> entries = {{".", kControlDirectoryIno, S_IFDIR, 1},
                                   {"..", kRootIno, S_IFDIR, 2}};
  for (size_t i = 0; i < kListedFiles; ++i) {
    entries.push_back({kFileNames[i], InoOfFile(i), S_IFREG, entries.size() + 1});
  }
  entries.erase(entries.begin(), entries.begin() + std::min<uint64_t>(cookie, entries.size()));
  return entries;
}

}  // namespace alphafs
