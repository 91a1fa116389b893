#include "fs/control/option_table.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "ftl/format/geometry.h"

namespace alphafs {
namespace {

using Text = absl::string_view;
using std::chrono::milliseconds;
template <typename T>
using Field = T MountOptions::*;

constexpr uint64_t kMaxAlpha = UINT32_MAX;
constexpr uint64_t kMaxHistoryOption = 1'000'000;
constexpr int kMaxDeadlineSeconds = 365 * 24 * 3600;

std::optional<uint64_t> ParseNumber(Text text, uint64_t min, uint64_t max) {
  uint64_t number = 0;
  if (!absl::SimpleAtoi(text, &number) || number < min || number > max) return std::nullopt;
  return number;
}

// A value that is one of `words`. `get` and `set` use the word's index.
OptionValue Word(const std::vector<Text>& words, std::function<size_t(const MountOptions&)> get,
                 std::function<void(MountOptions&, size_t)> set) {
  return {absl::StrJoin(words, "|"),
          absl::StrCat(absl::StrJoin(words.begin(), words.end() - 1, ", "), " or ", words.back()),
          words,
          [words, set = std::move(set)](Text text, MountOptions& options) {
            const size_t position = std::ranges::find(words, text) - words.begin();
            if (position < words.size()) set(options, position);
            return position < words.size();
          },
          [words, get = std::move(get)](const MountOptions& options) {
            return std::string(words[get(options)]);
          }};
}

// `words` name the enumerators in order.
template <typename Enum>
OptionValue Choice(Field<Enum> field, absl::Span<const Text> words) {
  return Word(
      {words.begin(), words.end()},
      [field](const MountOptions& options) { return static_cast<size_t>(options.*field); },
      [field](MountOptions& options, size_t word) { options.*field = static_cast<Enum>(word); });
}

OptionValue AsFlag(OptionValue value) {
  value.syntax.clear();
  value.range = "on or off";
  return value;
}

OptionValue Flag(Field<bool> field) { return AsFlag(Choice(field, {"off", "on"})); }

// Turning the flag on selects `mode`. Turning it off replaces `mode` with `otherwise`, and leaves
// any other mode alone.
OptionValue AtimeFlag(AtimeMode mode, AtimeMode otherwise) {
  return AsFlag(Word(
      {"off", "on"}, [mode](const MountOptions& options) { return options.atime == mode; },
      [=](MountOptions& options, bool on) {
        if (on || options.atime == mode) options.atime = on ? mode : otherwise;
      }));
}

OptionValue PolicyName() {
  const absl::Span<const Text> names = PolicyNames();
  return Word(
      {names.begin(), names.end()},
      [names](const MountOptions& options) {
        return std::ranges::find(names, options.policy) - names.begin();
      },
      [names](MountOptions& options, size_t word) { options.policy = std::string(names[word]); });
}

// A number from `min` to `max`, or `word`, which is std::nullopt to `get` and `set`.
OptionValue NumberOr(Text word, uint64_t min, uint64_t max,
                     std::optional<uint64_t> (*get)(const MountOptions&),
                     void (*set)(MountOptions&, std::optional<uint64_t>)) {
  return {absl::StrCat("N|", word),
          absl::StrCat("a whole number from ", min, " to ", max, ", or ", word),
          {word},
          [=](Text text, MountOptions& options) {
            const std::optional<uint64_t> number = ParseNumber(text, min, max);
            if (number || text == word) set(options, number);
            return number || text == word;
          },
          [=](const MountOptions& options) {
            const std::optional<uint64_t> number = get(options);
            return number ? absl::StrCat(*number) : std::string(word);
          }};
}

OptionValue Alpha() {
  OptionValue value = NumberOr(
      "auto", 1, kMaxAlpha,
      [](const MountOptions& options) -> std::optional<uint64_t> {
        if (options.auto_alpha) return std::nullopt;
        return options.alpha.value_or(DefaultAlpha(kMinPageSize));
      },
      [](MountOptions& options, std::optional<uint64_t> alpha) {
        options.alpha = alpha;
        options.auto_alpha = !alpha;
      });
  value.range = "a whole number from 1 to just below the pages in cache_size, or auto";
  return value;
}

OptionValue History() {
  return NumberOr(
      "unbounded", 1, kMaxHistoryOption,
      [](const MountOptions& options) {
        return options.history == kUnboundedHistory ? std::nullopt : std::optional(options.history);
      },
      [](MountOptions& options, std::optional<uint64_t> history) {
        options.history = history.value_or(kUnboundedHistory);
      });
}

OptionValue Seed() {
  return NumberOr(
      "random", 0, UINT64_MAX, [](const MountOptions& options) { return options.seed; },
      [](MountOptions& options, std::optional<uint64_t> seed) { options.seed = seed; });
}

// An absent size is shown as `absent`.
template <typename Bytes>
OptionValue Size(Field<Bytes> field, uint64_t min, uint64_t max, Text max_in_words,
                 const std::string& absent = "") {
  return {"SIZE",
          absl::StrCat("a size from ", FormatSize(min), " to ", max_in_words,
                       ", written like 65536, 64k or 1.5G"),
          {},
          [=](Text text, MountOptions& options) {
            const absl::StatusOr<uint64_t> size = ParseSize(text);
            if (!size.ok() || *size < min || *size > max) return false;
            options.*field = *size;
            return true;
          },
          [field, absent](const MountOptions& options) {
            const std::optional<uint64_t> size = options.*field;
            return size ? FormatSize(*size) : absent;
          }};
}

OptionValue MachineMemoryOption() {
  OptionValue value = Size(&MountOptions::machine_memory, kMiB, UINT64_MAX, "any", "auto");
  value.syntax = "SIZE|auto";
  value.range = "a size from 1M up, such as 512M, or auto";
  value.words = {"auto"};
  value.parse = [parse_size = value.parse](Text text, MountOptions& options) {
    if (text == "auto") options.machine_memory.reset();
    return text == "auto" || parse_size(text, options);
  };
  return value;
}

OptionValue Deadline(Field<milliseconds> field) {
  return {"SECONDS",
          absl::StrCat("seconds from 0 (off) to ", kMaxDeadlineSeconds, ", such as 5 or 0.5"),
          {},
          [field](Text text, MountOptions& options) {
            double seconds = 0;
            if (!absl::SimpleAtod(text, &seconds)) return false;
            if (std::isnan(seconds) || seconds < 0 || seconds > kMaxDeadlineSeconds) return false;
            // A very short deadline must not round to 0, which means no deadline.
            options.*field =
                milliseconds(std::max<int64_t>(std::llround(seconds * 1000), seconds > 0));
            return true;
          },
          [field](const MountOptions& options) {
            return absl::StrFormat("%.12g", std::chrono::duration<double>(options.*field).count());
          }};
}

// Text that fits on a line of `control`. The word `none` stands for an empty field.
OptionValue Name(Field<std::string> field, Text syntax, Text none = "") {
  return {absl::StrCat(syntax, none.empty() ? "" : "|", none),
          "a name without control characters",
          {},
          [=](Text text, MountOptions& options) {
            if (std::ranges::any_of(text, absl::ascii_iscntrl)) return false;
            options.*field = text == none ? "" : std::string(text);
            return true;
          },
          [=](const MountOptions& options) {
            return (options.*field).empty() ? std::string(none) : options.*field;
          }};
}

std::vector<Option> MakeTable() {
  using M = MountOptions;
  constexpr bool kLive = true;
  constexpr bool kFixed = false;
  return {
      {"policy", "", kLive, "Which pages leave the cache", PolicyName()},
      {"alpha", "", kLive,
       "Pages per eviction and per bundle; auto measures the device when mounting", Alpha()},
      {"cache_size", "", kLive,
       "Memory for the cache; the default is less below 3G of machine_memory",
       Size(&M::cache_size, 2 * kMinPageSize, UINT64_MAX, "the machine's memory",
            FormatSize(MemoryBudget().cache_bytes))},
      {"machine_memory", "", kFixed,
       "The memory that the daemon's budget follows; auto is the machine's or the cgroup's",
       MachineMemoryOption()},
      {"kernel_cache", "", kFixed, "What the kernel caches as well",
       Choice(&M::kernel_cache, {"off", "read", "writeback"})},
      {"readahead", "", kLive, "How far to read ahead of a sequential reader; 0 for not at all",
       Size(&M::readahead, 0, kGiB, "1G")},
      {"commit", "", kLive, "How soon metadata is durable; 0 for no deadline",
       Deadline(&M::commit)},
      {"dirty_expire", "", kLive, "How soon data is durable; 0 for no deadline",
       Deadline(&M::dirty_expire)},
      {"compress", "", kLive, "Codec for new pages", Choice(&M::compress, {"none", "lz4", "zstd"})},
      {"small_syncs", "", kLive, "What a small sync logs: the bytes that changed, or whole pages",
       Choice(&M::small_syncs, {"patches", "pages"})},
      {"discard", "nodiscard", kLive, "Give freed segments back to the host", Flag(&M::discard)},
      {"share", "", kLive, "How tenants share the cache", Choice(&M::share, ShareModeNames())},
      {"tenant", "", kLive, "What a tenant is", Choice(&M::tenant, {"uid", "cgroup", "dir"})},
      {"green", "nogreen", kLive, "Let the cache's size follow RAND-GREEN", Flag(&M::green)},
      {"history", "", kLive, "Pages remembered, in multiples of the cache", History()},
      {"seed", "", kLive, "Seed of the randomized algorithms", Seed()},
      {"trace", "", kLive, "Record requests for 'alphafs sim'", Name(&M::trace, "FILE", "off")},
      {"log", "", kFixed, "Append the daemon's log to a file", Name(&M::log, "FILE")},
      {"label", "", kFixed, "Refuse a volume that has another label", Name(&M::label, "TEXT")},
      {"fsname", "", kFixed, "The source in the mount table", Name(&M::fsname, "NAME")},
      {"subtype", "", kFixed, "The type in the mount table is fuse.NAME or fuseblk.NAME",
       Name(&M::subtype, "NAME")},
      {"mount_type", "", kFixed,
       "fuseblk lets sync and umount flush; auto is that for root's devices and images",
       Choice(&M::mount_type, {"auto", "fuse", "fuseblk"})},
      {"ro", "rw", kFixed, "Mount read-only", Flag(&M::read_only)},
      {"allow_other", "", kFixed, "Let all users in", Flag(&M::allow_other)},
      {"allow_root", "", kFixed, "Let root in, beside the owner", Flag(&M::allow_root)},
      {"idmap", "", kFixed, "Allow id-mapped mounts; auto does if the daemon can see every process",
       Choice(&M::idmap, {"auto", "on", "off"})},
      {"auto_unmount", "", kFixed, "Unmount if the daemon dies", Flag(&M::auto_unmount)},
      {"nonempty", "", kFixed, "Do not warn if the mount hides files", Flag(&M::nonempty)},
      {"suid", "nosuid", kFixed, "Honour set-user-ID and set-group-ID bits", Flag(&M::suid)},
      {"dev", "nodev", kFixed, "Let device files be opened", Flag(&M::dev)},
      {"exec", "noexec", kFixed, "Let programs be run", Flag(&M::exec)},
      {"noatime", "atime", kLive, "Never update access times",
       AtimeFlag(AtimeMode::kNever, AtimeMode::kRelative)},
      {"relatime", "norelatime", kLive, "Update access times after a change, and once a day",
       AtimeFlag(AtimeMode::kRelative, AtimeMode::kStrict)},
      {"strictatime", "nostrictatime", kLive, "Always update access times",
       AtimeFlag(AtimeMode::kStrict, AtimeMode::kRelative)},
      {"diratime", "nodiratime", kLive, "Update the access times of directories too",
       Flag(&M::diratime)},
      {"sync", "async", kLive, "Make each write durable before it returns", Flag(&M::sync)},
      {"dirsync", "", kLive, "Make each change to a directory durable before it returns",
       Flag(&M::dirsync)},
  };
}

}  // namespace

absl::Span<const Option> AllOptions() {
  static const auto* const table = new std::vector<Option>(MakeTable());
  return *table;
}

const Option* FindOption(Text name) {
  for (const Option& option : AllOptions()) {
    if (!name.empty() && (option.name == name || option.opposite == name)) return &option;
  }
  return nullptr;
}

bool IsIgnoredOption(Text setting) {
  // Permissions, ACLs and extended attributes are always on.
  static constexpr Text kNames[] = {"default_permissions",
                                    "acl",
                                    "user_xattr",
                                    "defaults",
                                    "auto",
                                    "noauto",
                                    "nofail",
                                    "_netdev",
                                    "user",
                                    "users",
                                    "nouser",
                                    "owner",
                                    "group",
                                    "lazytime",
                                    "nolazytime",
                                    "iversion",
                                    "noiversion",
                                    "nomand",
                                    "silent",
                                    "loud"};
  static constexpr Text kPrefixes[] = {"x-", "X-", "comment=", "user=", "helper=", "uhelper="};
  return std::ranges::count(kNames, setting) > 0 || std::ranges::any_of(kPrefixes, [&](Text start) {
           return absl::StartsWith(setting, start);
         });
}

}  // namespace alphafs
