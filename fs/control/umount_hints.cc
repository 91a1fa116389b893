#include "fs/control/umount_hints.h"

#include <libmount/libmount.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <memory>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "fs/control/mount_table.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

constexpr char kUtabPath[] = "/run/mount/utab";
constexpr char kHintSource[] = "alphafs-hint";
// utab keeps a record only if it has an option for programs. This one names the daemon.
constexpr absl::string_view kHintOption = "x-alphafs.pid=";

// Adds `record`, or else removes the last record for `target`.
void UpdateUtab(libmnt_fs* record, const char* target) {
  const std::unique_ptr<libmnt_update, void (*)(libmnt_update*)> update(mnt_new_update(),
                                                                        mnt_free_update);
  if (update && mnt_update_set_fs(update.get(), 0, target, record) == 0) {
    mnt_update_table(update.get(), nullptr);
  }
}

void AddHint(const std::string& path) {
  const std::unique_ptr<libmnt_fs, void (*)(libmnt_fs*)> record(mnt_new_fs(), mnt_unref_fs);
  if (record && mnt_fs_set_source(record.get(), kHintSource) == 0 &&
      mnt_fs_set_target(record.get(), path.c_str()) == 0 &&
      mnt_fs_set_options(record.get(), absl::StrCat(kHintOption, getpid()).c_str()) == 0) {
    UpdateUtab(record.get(), nullptr);
  }
}

// The value of `key` in a line of utab, which libmount offers no way to read.
std::string UtabField(absl::string_view line, absl::string_view key) {
  for (absl::string_view field : absl::StrSplit(line, ' ')) {
    if (!absl::ConsumePrefix(&field, key)) continue;
    const std::unique_ptr<char, void (*)(void*)> value(mnt_unmangle(std::string(field).c_str()),
                                                       free);
    return value ? value.get() : "";
  }
  return "";
}

// The paths of the hints of this process, and of daemons that have ended.
std::vector<std::string> UnownedHints() {
  const std::string utab = ReadWholeFile(kUtabPath).value_or("");
  std::vector<std::string> paths;
  for (const absl::string_view line : absl::StrSplit(utab, '\n')) {
    pid_t pid = 0;
    if (!absl::SimpleAtoi(UtabField(line, absl::StrCat("OPTS=", kHintOption)), &pid)) continue;
    if (pid == getpid() || (kill(pid, 0) != 0 && errno == ESRCH)) {
      paths.push_back(UtabField(line, "TARGET="));
    }
  }
  return paths;
}

// Records can be removed by their path only, so a hint stays while something is mounted there.
void RemoveUnusedHints() {
  const std::vector<std::string> paths = UnownedHints();
  if (paths.empty()) return;
  const absl::StatusOr<std::vector<MountEntry>> mounts = ReadMountTable();
  if (!mounts.ok()) return;
  for (const std::string& path : paths) {
    const auto uses_path = [&](const MountEntry& mount) {
      return mount.mountpoint == path || mount.source == path;
    };
    if (std::ranges::none_of(*mounts, uses_path)) UpdateUtab(nullptr, path.c_str());
  }
}

}  // namespace

UmountHints::UmountHints(const std::string& volume, const std::string& mountpoint) {
  if (geteuid() != 0) return;
  RemoveUnusedHints();
  AddHint(mountpoint);
  if (std::error_code error; std::filesystem::is_directory(volume, error)) AddHint(volume);
}

UmountHints::~UmountHints() {
  if (geteuid() == 0) RemoveUnusedHints();
}

}  // namespace alphafs
