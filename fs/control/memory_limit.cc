#include "fs/control/memory_limit.h"

#include <algorithm>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "fs/control/mount_table.h"
#include "ftl/base/machine_memory.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

constexpr uint64_t kNoMemoryLimit = UINT64_MAX;

// The number after `key` at the start of a line of the file, times `unit`. "max" is no limit.
uint64_t ReadLimitFrom(const std::string& path, absl::string_view key = "", uint64_t unit = 1) {
  const std::string text = ReadWholeFile(path).value_or("");
  for (absl::string_view line : absl::StrSplit(text, '\n')) {
    uint64_t number = 0;
    if (absl::ConsumePrefix(&line, key) &&
        absl::SimpleAtoi(absl::StripSuffix(line, "kB"), &number)) {
      return std::min(number, kNoMemoryLimit / unit) * unit;
    }
  }
  return kNoMemoryLimit;
}

// The least limit from `group` up to the root of `mount`, which may show only a part of the tree.
uint64_t LimitOfGroup(const std::string& root, const MountEntry& mount, absl::string_view group) {
  if (!IsWithin(group, mount.root)) return kNoMemoryLimit;
  if (!mount.is_whole()) group.remove_prefix(mount.root.size());
  uint64_t limit = kNoMemoryLimit;
  for (;; group = group.substr(0, group.rfind('/'))) {
    const std::string prefix = absl::StrCat(root, mount.mountpoint, group, "/memory.");
    limit = std::min({limit, ReadLimitFrom(prefix + "max"), ReadLimitFrom(prefix + "high"),
                      ReadLimitFrom(prefix + "limit_in_bytes"),
                      // Version 1 also tells of the ancestors that the mount does not show.
                      ReadLimitFrom(prefix + "stat", "hierarchical_memory_limit ")});
    if (group.empty()) return limit;
  }
}

}  // namespace

uint64_t ReadMemoryLimit(const std::string& root) {
  // A container may have a meminfo of its own.
  uint64_t limit =
      std::min(MachineMemory(), ReadLimitFrom(root + "/proc/meminfo", "MemTotal:", kKiB));
  const std::string process = root + "/proc/self";
  const auto mounts = ReadMountTable(process).value_or(std::vector<MountEntry>());
  const std::string groups = ReadWholeFile(process + "/cgroup").value_or("");
  // "4:cpu,memory:/a/b" in version 1, and "0::/a/b" in version 2.
  for (const absl::string_view line : absl::StrSplit(groups, '\n')) {
    const std::vector<absl::string_view> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() != 3 || !absl::StartsWith(fields[2], "/")) continue;
    const std::vector<absl::string_view> controllers = absl::StrSplit(fields[1], ',');
    const bool unified = fields[1].empty();
    if (!unified && std::ranges::count(controllers, "memory") == 0) continue;
    for (const MountEntry& mount : mounts) {
      // The trees of other controllers have none of the files.
      if (mount.type != (unified ? "cgroup2" : "cgroup")) continue;
      limit = std::min(limit, LimitOfGroup(root, mount, fields[2]));
    }
  }
  return limit;
}

uint64_t MemoryLimit() {
  static const uint64_t limit = ReadMemoryLimit();
  return limit;
}

}  // namespace alphafs
