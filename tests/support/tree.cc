#include "tests/support/tree.h"

#include <algorithm>
#include <cstdio>
#include <cstdlib>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"

namespace alphafs::test {

void Must(const absl::Status& status, const char* file, int line) {
  if (status.ok()) return;
  std::fprintf(stderr, "%s:%d: %s\n", file, line, std::string(status.message()).c_str());
  std::abort();
}

Name Tree::NameOf(absl::string_view path) const {
  const size_t slash = path.rfind('/');
  if (slash == absl::string_view::npos) return {kRootIno, path};
  return {Find(path.substr(0, slash)), path.substr(slash + 1)};
}

Ino Tree::Find(absl::string_view path) const {
  if (path.empty()) return kRootIno;
  const std::optional<DirEntry> entry = Must(filesystem_.names().Peek(NameOf(path)));
  if (!entry) Must(Error(ENOENT, absl::StrCat("there is no ", path)));
  return entry.value_or(DirEntry{}).ino;
}

bool Tree::Exists(absl::string_view path) const {
  return Must(filesystem_.names().Peek(NameOf(path))).has_value();
}

Stat Tree::StatOf(absl::string_view path) const {
  return Must(filesystem_.attributes().Get(Find(path)));
}

std::vector<std::string> Tree::List(absl::string_view path) const {
  std::vector<std::string> names;
  for (const DirEntry& entry : Must(filesystem_.names().List(Find(path), 0, SIZE_MAX))) {
    if (entry.name != "." && entry.name != "..") names.push_back(entry.name);
  }
  std::ranges::sort(names);
  return names;
}

Ino Tree::Make(absl::string_view path, const NewNode& node, const Caller& caller) const {
  const Ino ino = InoOf(Must(filesystem_.names().Create(NameOf(path), node, caller)));
  filesystem_.names().Forget(ino);
  return ino;
}

void Tree::Link(absl::string_view from, absl::string_view to) const {
  filesystem_.names().Forget(InoOf(Must(filesystem_.names().Link(Find(from), NameOf(to)))));
}

Ino Tree::Write(absl::string_view path, absl::string_view bytes, uint64_t offset) const {
  const Ino ino = Exists(path) ? Find(path) : Make(path, {S_IFREG | 0644});
  OpenFile& file = *Must(filesystem_.files().Open(ino));
  if (Must(filesystem_.files().Write(file, offset, bytes)) != bytes.size()) Must(Error(ENOSPC));
  filesystem_.files().Close(file);
  return ino;
}

absl::StatusOr<std::string> Tree::TryRead(absl::string_view path) const {
  OpenFile& file = *Must(filesystem_.files().Open(Find(path)));
  absl::StatusOr<std::string> bytes = filesystem_.files().ReadString(file, 0, SIZE_MAX);
  filesystem_.files().Close(file);
  return bytes;
}

}  // namespace alphafs::test
