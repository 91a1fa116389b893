#include "fs/check/paths.h"

#include <algorithm>

#include "fs/core/schema.h"
#include "ftl/base/status.h"

namespace alphafs {

absl::StatusOr<Paths> Paths::Find(const Inspection& inspection, absl::Span<const Ino> files) {
  Paths paths;
  RETURN_IF_ERROR(
      inspection.ForEachKey(kEntryKey, "Naming damaged files", [&](const KeyValue& pair) {
        const absl::StatusOr<Ino> directory = InoOfKey(pair.key);
        const absl::StatusOr<DirEntry> entry = DecodeEntry(pair);
        if (directory.ok() && entry.ok() &&
            (S_ISDIR(entry->type) || std::ranges::binary_search(files, entry->ino))) {
          paths.links_.try_emplace(entry->ino, Link{*directory, entry->name});
        }
        return absl::OkStatus();
      }));
  return paths;
}

std::string Paths::Of(Ino file) const {
  std::string path;
  size_t depth = 0;
  for (Ino ino = file; ino != kRootIno; ++depth) {
    const auto link = links_.find(ino);
    if (link == links_.end() || depth > links_.size()) return "";
    path.insert(0, "/" + link->second.name);
    ino = link->second.directory;
  }
  return path;
}

}  // namespace alphafs
