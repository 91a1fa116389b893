// The mount options: what they are, how they are read and written, and what they mean to the
// layers beneath. Plain values and pure functions; option_table.h lists the options themselves.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "fs/control/memory_budget.h"
#include "fs/core/filesystem.h"

namespace alphafs {

enum class IdMapping { kAuto, kOn, kOff };
enum class KernelCache { kOff, kRead, kWriteback };
enum class MountType { kAuto, kFuse, kFuseblk };
enum class SmallSyncs { kPatches, kPages };
enum class TenantKey { kUid, kCgroup, kDir };

struct MountOptions {
  std::string policy{DefaultPolicyName()};
  std::optional<uint64_t> alpha;  // DefaultAlpha() if absent.
  // `alpha=auto`. The mount command measures the device, sets `alpha` and clears this.
  bool auto_alpha = false;
  std::optional<uint64_t> cache_size;      // CacheSize() if absent.
  std::optional<uint64_t> machine_memory;  // MemoryLimit() if absent.
  KernelCache kernel_cache = KernelCache::kRead;
  uint64_t readahead = CacheConfig().readahead_bytes;
  std::chrono::milliseconds commit = Tuning().commit;
  std::chrono::milliseconds dirty_expire = CacheConfig().dirty_expire;
  Codec compress = Codec::kNone;
  SmallSyncs small_syncs = SmallSyncs::kPatches;
  bool discard = false;
  ShareMode share = ShareMode::kGlobal;
  TenantKey tenant = TenantKey::kUid;
  bool green = false;
  uint64_t history = PolicyConfig().history;
  std::optional<uint64_t> seed;  // SettleOptions draws one if it is absent.

  std::string trace;  // Empty for none, as are the next four.
  std::string log;
  std::string label;
  std::string fsname;
  std::string subtype;

  MountType mount_type = MountType::kAuto;
  bool read_only = false;
  bool allow_other = false;
  bool allow_root = false;
  IdMapping idmap = IdMapping::kAuto;
  bool auto_unmount = false;
  bool nonempty = false;
  bool suid = false;
  bool dev = false;
  bool exec = true;
  AtimeMode atime = AtimeMode::kRelative;
  bool diratime = true;
  bool sync = false;
  bool dirsync = false;

  MemoryBudget Budget() const;
  // `cache_size`, or else the budget's, with room for the `alpha` that was asked for.
  uint64_t CacheSize(uint32_t page_size) const;
  // What follows the dot in the mount's type.
  std::string Subtype() const { return subtype.empty() ? "alphafs" : subtype; }
  // Whether libfuse has to keep out all users but root and the one who mounts.
  bool admits_only_root() const { return allow_root && !allow_other; }
  // The flags to hand to libfuse. The names and default_permissions are left to the caller.
  std::vector<std::string> FuseFlags() const;

  friend bool operator==(const MountOptions&, const MountOptions&) = default;
};

// Splits a list such as "alpha=64,ro" into its settings. `\,` is a comma within a value and `\\` a
// backslash.
std::vector<std::string> SplitOptions(absl::string_view list);

// Applies such a list on top of `base`, from left to right. Paths stay as they were typed.
absl::StatusOr<MountOptions> ParseMountOptions(absl::string_view list, MountOptions base = {});

enum class Stage { kMounting, kMounted };

// Applies one "KEY=VALUE" or "FLAG". At kMounted it refuses what cannot change on a live mount.
absl::Status ApplyOption(absl::string_view setting, Stage stage, MountOptions& options);

// A line "KEY=VALUE" for each option. ApplyOption takes each line back.
std::string FormatOptionLines(const MountOptions& options);

// Resolves `trace` and `log` against the working directory, which a daemon does not keep.
absl::Status MakePathsAbsolute(MountOptions& options);

// The options, described for --help.
std::string MountOptionsHelp();

// As many pages as make 1 MiB.
uint64_t DefaultAlpha(uint32_t page_size);

// Fills in the default `cache_size` and `alpha` and draws a `seed`, where they are absent.
void SettleOptions(MountOptions& options, uint32_t page_size);

// Translates the options for the filesystem, and checks them against each other and against the
// machine's memory. Before SettleOptions, only the check is meaningful.
absl::StatusOr<Tuning> ToTuning(const MountOptions& options, uint32_t page_size);

}  // namespace alphafs
