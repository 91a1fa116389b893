#include "ftl/volume/tags.h"

#include <optional>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/identify.h"
#include "ftl/volume/paths.h"
#include "ftl/volume/sysfs.h"

namespace alphafs {
namespace {

struct Tag {
  bool Matches(const Superblock& superblock) const {
    return is_label ? superblock.label == value
                    : absl::EqualsIgnoreCase(FormatUuid(superblock.uuid), value);
  }

  bool is_label = false;
  std::string value;
};

std::optional<Tag> ParseTag(absl::string_view text) {
  const bool is_label =
      absl::ConsumePrefix(&text, "LABEL=") || absl::ConsumePrefix(&text, "label=");
  if (!is_label && !absl::ConsumePrefix(&text, "UUID=") && !absl::ConsumePrefix(&text, "uuid=")) {
    return std::nullopt;
  }
  // As in fstab, the value may be in quotes.
  if (text.size() >= 2 && text.front() == '"' && text.back() == '"') {
    text = text.substr(1, text.size() - 2);
  }
  if (text.empty()) return std::nullopt;
  return Tag{is_label, std::string(text)};
}

}  // namespace

absl::StatusOr<std::string> ResolveTag(const std::string& name) {
  const std::optional<Tag> tag = ParseTag(name);
  if (!tag || PathExists(name)) return name;
  std::vector<std::string> found;
  bool denied = false;
  for (const std::string& device : ListBlockDevices()) {
    const absl::StatusOr<Superblock> superblock = PeekSuperblock(device);
    if (superblock.ok() && tag->Matches(*superblock)) found.push_back(device);
    denied |= ErrnoOf(superblock.status()) == EACCES;
  }
  if (found.empty()) {
    return Error(ENOENT, "no block device holds an alphafs volume with " + Quote(name),
                 denied ? "some can be read only by root" : "attach it, or give its path");
  }
  if (found.size() > 1) {
    return Error(
        ENOTUNIQ,
        absl::StrCat("both ", Quote(found[0]), " and ", Quote(found[1]), " have ", Quote(name)),
        "give the path of one");
  }
  return found.front();
}

}  // namespace alphafs
