#include "fs/control/options.h"

#include <unistd.h>

#include <algorithm>
#include <random>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/control/memory_limit.h"
#include "fs/control/option_table.h"
#include "fs/control/spelling.h"
#include "ftl/base/machine_memory.h"
#include "ftl/base/status.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

absl::Status UnknownOption(absl::string_view name) {
  std::vector<absl::string_view> names;
  for (const Option& option : AllOptions()) {
    names.push_back(option.name);
    if (!option.opposite.empty()) names.push_back(option.opposite);
  }
  const std::string suggestion = SuggestSpelling(name, names);
  return Error(EINVAL, "unknown option " + Quote(name),
               suggestion.empty() ? "see 'alphafs mount --help'" : suggestion);
}

absl::Status NeedsRemount(absl::string_view what) {
  return Error(EINVAL, absl::StrCat(what, " cannot be set on a live mount"),
               "remount with it: 'alphafs umount', then 'alphafs mount -o'");
}

// The value of a flag, given the value of its opposite.
absl::string_view Invert(absl::string_view value) {
  return value == "on" ? "off" : value == "off" ? "on" : value;
}

}  // namespace

MemoryBudget MountOptions::Budget() const {
  return MemoryBudget::For(machine_memory ? *machine_memory : MemoryLimit());
}

uint64_t MountOptions::CacheSize(uint32_t page_size) const {
  constexpr uint64_t kMinBundlesInCache = 4;
  if (cache_size) return *cache_size;
  return std::clamp(kMinBundlesInCache * alpha.value_or(0) * page_size, Budget().cache_bytes,
                    MemoryBudget().cache_bytes);
}

std::vector<std::string> MountOptions::FuseFlags() const {
  const std::pair<bool, const char*> all[] = {
      {read_only, "ro"},
      {allow_other, "allow_other"},
      {admits_only_root(), "allow_root"},
      {auto_unmount, "auto_unmount"},
      {suid, "suid"},
      {dev, "dev"},
      {!exec, "noexec"},
      {atime == AtimeMode::kNever, "noatime"},
      {sync, "sync"},
      {dirsync, "dirsync"},
  };
  std::vector<std::string> flags;
  for (const auto& [wanted, flag] : all) {
    if (wanted) flags.emplace_back(flag);
  }
  return flags;
}

std::vector<std::string> SplitOptions(absl::string_view list) {
  std::vector<std::string> settings(1);
  for (size_t i = 0; i < list.size(); ++i) {
    const absl::string_view pair = list.substr(i, 2);
    if (list[i] == ',') {
      settings.emplace_back();
    } else {
      settings.back() += list[pair == "\\," || pair == "\\\\" ? ++i : i];
    }
  }
  for (std::string& setting : settings) absl::StripLeadingAsciiWhitespace(&setting);
  std::erase(settings, "");
  return settings;
}

absl::StatusOr<MountOptions> ParseMountOptions(absl::string_view list, MountOptions base) {
  for (const std::string& setting : SplitOptions(list)) {
    if (IsIgnoredOption(setting)) continue;
    RETURN_IF_ERROR(ApplyOption(setting, Stage::kMounting, base));
  }
  return base;
}

absl::Status ApplyOption(absl::string_view setting, Stage stage, MountOptions& options) {
  const size_t equals = setting.find('=');
  const absl::string_view name = setting.substr(0, equals);
  const Option* const option = FindOption(name);
  if (stage == Stage::kMounted) {
    if (option != nullptr ? !option->live : IsIgnoredOption(setting)) {
      return NeedsRemount(Quote(name));
    }
    if (setting == "alpha=auto") return NeedsRemount(Quote(setting));
  }
  if (option == nullptr) return UnknownOption(name);

  const OptionValue& kind = option->value;
  const bool bare = equals == absl::string_view::npos;
  if (bare && !option->is_flag()) {
    return Error(EINVAL, absl::StrCat(name, " needs a value: ", name, "=", kind.syntax));
  }
  const absl::string_view value = bare ? "on" : setting.substr(equals + 1);
  if (kind.parse(name == option->name ? value : Invert(value), options)) return absl::OkStatus();
  const std::string cause =
      absl::StrCat(name, " cannot be ", Quote(value), ": it takes ", kind.range);
  const std::string suggestion = SuggestSpelling(value, kind.words);
  return suggestion.empty() ? Error(EINVAL, cause) : Error(EINVAL, cause, suggestion);
}

std::string FormatOptionLines(const MountOptions& options) {
  std::string lines;
  for (const Option& option : AllOptions()) {
    absl::StrAppend(&lines, option.name, "=", option.value.format(options), "\n");
  }
  return lines;
}

absl::Status MakePathsAbsolute(MountOptions& options) {
  for (std::string* path : {&options.trace, &options.log}) {
    if (path->empty()) continue;
    ASSIGN_OR_RETURN(*path, AbsolutePath(*path));
  }
  return absl::OkStatus();
}

std::string MountOptionsHelp() {
  std::string help = "Mount options ('alphafs set' changes those marked * on a live mount):\n";
  for (const Option& option : AllOptions()) {
    std::string usage(option.name);
    if (!option.is_flag()) absl::StrAppend(&usage, "=", option.value.syntax);
    if (!option.opposite.empty()) absl::StrAppend(&usage, ", ", option.opposite);
    const std::string standard = option.value.format(MountOptions());
    absl::StrAppendFormat(&help, "%c %s\n      %s%s\n", option.live ? '*' : ' ', usage, option.help,
                          standard.empty() ? "" : absl::StrCat(" [", standard, "]"));
  }
  return help;
}

uint64_t DefaultAlpha(uint32_t page_size) { return kMiB / page_size; }

void SettleOptions(MountOptions& options, uint32_t page_size) {
  options.cache_size = options.CacheSize(page_size);
  if (!options.alpha) options.alpha = DefaultAlpha(page_size);
  if (!options.seed) options.seed = std::random_device()();
}

absl::StatusOr<Tuning> ToTuning(const MountOptions& options, uint32_t page_size) {
  const uint64_t cache_size = options.CacheSize(page_size);
  const std::string cache = "cache_size=" + FormatSize(cache_size);
  const uint64_t pages = cache_size / page_size;
  if (cache_size > MachineMemory()) {
    return Error(
        EINVAL,
        absl::StrCat(cache, " is more than this machine's memory of ", HumanSize(MachineMemory())),
        "choose a smaller cache");
  }
  if (cache_size > SIZE_MAX / 2) {
    return Error(EINVAL, cache + " is more than a 32-bit program can address",
                 "choose less than 2G");
  }
  if (pages < 2) {
    return Error(EINVAL, absl::StrCat(cache, " is too small: the least is two pages, ",
                                      FormatSize(2 * uint64_t{page_size})));
  }
  // Until the device has been measured, any α that fits will do.
  const uint64_t alpha = options.alpha.value_or(
      options.auto_alpha ? std::min(DefaultAlpha(page_size), pages / 2) : DefaultAlpha(page_size));
  if (alpha >= pages) {
    return Error(
        EINVAL,
        absl::StrFormat("alpha=%d must be below the %d pages that %s holds", alpha, pages, cache),
        absl::StrFormat("choose an alpha from 1 to %d, or a larger cache_size", pages - 1));
  }

  Tuning tuning;
  tuning.cache.pager = {.policy = options.policy,
                        .cache = {.pages = static_cast<size_t>(pages),
                                  .alpha = static_cast<size_t>(alpha),
                                  .history = options.history,
                                  .seed = options.seed.value_or(0)},
                        .share = options.share,
                        .green = options.green};
  tuning.cache.readahead_bytes = options.readahead;
  tuning.cache.dirty_expire = options.dirty_expire;
  const MemoryBudget budget = options.Budget();
  // Held pages are beyond the budget, since the other choice is to lose them.
  tuning.cache.max_held_bytes =
      std::min({tuning.cache.max_held_bytes, MachineMemory() / 32, budget.limit / 8});
  tuning.cache.max_read_ahead_jobs = budget.read_ahead_jobs;
  tuning.max_unlogged_times = budget.unlogged_times;
  tuning.commit = options.commit;
  tuning.codec = options.compress;
  tuning.patches = options.small_syncs == SmallSyncs::kPatches;
  tuning.discard = options.discard;
  tuning.atime = options.atime;
  tuning.directory_atime = options.diratime;
  return tuning;
}

}  // namespace alphafs
