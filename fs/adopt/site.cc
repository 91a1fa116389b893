#include "fs/adopt/site.h"

#include <fcntl.h>

#include <cstdio>

#include "absl/strings/str_cat.h"
#include "fs/adopt/write_guard.h"
#include "fs/control/mount_table.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {
namespace {

constexpr size_t kMaxFoundStem = 200;  // Leaves room in a name for the suffix.

void WarnOfFoundFiles(const Record& record, const std::string& name) {
  Log(Severity::kWarning,
      absl::StrCat("files that may be missing from ", Quote(record.directory), " are kept in ",
                   Quote(Join(ParentOf(record.directory), name))));
}

}  // namespace

absl::StatusOr<Site> Site::Open(const Record& record, bool booting) {
  Site site(record, booting);
  const std::string parent = ParentOf(record.directory);
  ASSIGN_OR_RETURN(site.parent_,
                   SafeOpen(parent, "cannot open " + Quote(parent), O_RDONLY | O_DIRECTORY));
  site.name_ = BaseName(record.directory);
  site.aside_name_ = BaseName(record.aside());
  WriteGuard::Remove(record.directory);
  WriteGuard::Remove(record.aside());
  return site;
}

absl::StatusOr<Node> Site::Directory() const {
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mount, FindMount(record_.directory));
  if (!mount) return Node::Open(parent_.get(), name_, record_.directory);
  return Error(EBUSY, Quote(mount->source) + " is mounted at " + Quote(record_.directory),
               "unmount that first");
}

absl::StatusOr<Node> Site::Aside() const {
  return Node::Open(parent_.get(), aside_name_, record_.aside());
}

absl::StatusOr<Node> Site::MakeAside() const {
  const std::string action = "cannot make " + Quote(record_.aside());
  if (mkdirat(parent_.get(), aside_name_.c_str(), S_IRWXU) != 0) return SystemError(action);
  ASSIGN_OR_RETURN(Node aside, Aside());
  if (aside.is_directory() && aside.info().st_uid == geteuid()) return aside;
  return Error(EPERM, action + ": it has come to belong to another user");
}

absl::Status Site::PutTreeAside() const {
  ASSIGN_OR_RETURN(const Node aside, MakeAside());
  ASSIGN_OR_RETURN(const Placeholder placeholder, Placeholder::Open(aside));
  RETURN_IF_ERROR(placeholder.WriteNote(record_));
  RETURN_IF_ERROR(placeholder.Seal().status());
  RETURN_IF_ERROR(Flush());
  WriteGuard guard(record_.aside(), record_.directory);
  if (!booting_) guard.Mount();
  RETURN_IF_ERROR(placeholder.MakeMovable());
  RETURN_IF_ERROR(ExchangeFailure(guard.Move([this] { return Exchange(); })));
  ASSIGN_OR_RETURN(const bool immutable, placeholder.Seal());
  if (!immutable && geteuid() == 0) {
    Log(Severity::kWarning, Quote(record_.directory) + " cannot be made immutable, so root's " +
                                "programs can write into it while the volume is not mounted");
  }
  return Flush();
}

absl::Status Site::PutTreeInPlace() const {
  const absl::StatusOr<Node> directory = Directory();
  if (ErrnoOf(directory.status()) != ENOENT) RETURN_IF_ERROR(directory.status());
  const absl::StatusOr<Node> aside = Aside();
  if (ErrnoOf(aside.status()) != ENOENT) RETURN_IF_ERROR(aside.status());
  const bool tree_is_aside = aside.ok() && !HasNote(*aside);
  if (directory.ok() && HasNote(*directory)) {
    if (!tree_is_aside) {
      return Error(ENOENT, absl::StrCat("the files of ", Quote(record_.directory),
                                        " are missing from ", Quote(record_.aside())));
    }
    ASSIGN_OR_RETURN(const Placeholder placeholder, Placeholder::Open(*directory));
    WriteGuard guard(record_.directory, record_.aside());
    if (!booting_) guard.Mount();
    RETURN_IF_ERROR(placeholder.MakeMovable());
    if (const int error = guard.Move([this] { return Exchange(); }); error != 0) {
      placeholder.Seal().IgnoreError();
      return ExchangeFailure(error);
    }
  } else if (!directory.ok() && tree_is_aside &&
             renameat(parent_.get(), aside_name_.c_str(), parent_.get(), name_.c_str()) != 0) {
    return aside->Failure("rename");
  }
  RETURN_IF_ERROR(Flush());
  return ClearAside();
}

absl::Status Site::SecurePlaceholder() const {
  ASSIGN_OR_RETURN(const Placeholder placeholder, OpenOrMakePlaceholder());
  return Secure(placeholder);
}

absl::Status Site::CoverPlaceholder(absl::FunctionRef<absl::Status()> mount) const {
  ASSIGN_OR_RETURN(const Placeholder placeholder, OpenOrMakePlaceholder());
  RETURN_IF_ERROR(Secure(placeholder));
  // fusermount3 mounts only on what the user may write.
  if (geteuid() != 0) RETURN_IF_ERROR(placeholder.Unseal());
  absl::Status status = mount();
  status.Update(Secure(placeholder));
  return status;
}

absl::Status Site::ClearAside() const {
  const absl::StatusOr<Node> aside = Aside();
  if (ErrnoOf(aside.status()) == ENOENT) return absl::OkStatus();
  RETURN_IF_ERROR(aside.status());
  if (HasNote(*aside)) {
    ASSIGN_OR_RETURN(const Placeholder placeholder, Placeholder::Open(*aside));
    RETURN_IF_ERROR(placeholder.Unseal());
    RETURN_IF_ERROR(placeholder.RemoveNote());
  }
  if (unlinkat(parent_.get(), aside_name_.c_str(), AT_REMOVEDIR) == 0) return Flush();
  return errno == ENOTEMPTY || errno == EEXIST ? KeepAside() : aside->Failure("remove");
}

absl::Status Site::KeepAside() const {
  const std::string name = UnusedFoundName();
  const std::string action = "cannot rename " + Quote(record_.aside());
  const int parent = parent_.get();
  if (renameat2(parent, aside_name_.c_str(), parent, name.c_str(), RENAME_NOREPLACE) != 0) {
    return SystemError(action);
  }
  WarnOfFoundFiles(record_, name);
  return Flush();
}

absl::StatusOr<Placeholder> Site::OpenOrMakePlaceholder() const {
  if (!PathExists(record_.directory)) mkdirat(parent_.get(), name_.c_str(), S_IRWXU);
  ASSIGN_OR_RETURN(const Node directory, Directory());
  return Placeholder::Open(directory);
}

absl::Status Site::Secure(const Placeholder& placeholder) const {
  ASSIGN_OR_RETURN(const std::vector<std::string> strays, placeholder.ListStrays());
  if (!strays.empty() || !HasNote(placeholder.node())) {
    RETURN_IF_ERROR(placeholder.Unseal());
    RETURN_IF_ERROR(RescueStrays(placeholder));
    if (!HasNote(placeholder.node())) RETURN_IF_ERROR(placeholder.WriteNote(record_));
  }
  return placeholder.Seal().status();
}

absl::Status Site::RescueStrays(const Placeholder& placeholder) const {
  ASSIGN_OR_RETURN(const std::vector<std::string> strays, placeholder.ListStrays());
  if (strays.empty()) return absl::OkStatus();
  const std::string name = UnusedFoundName();
  if (mkdirat(parent_.get(), name.c_str(), S_IRWXU) != 0) {
    return placeholder.node().Failure("make a place for the files in");
  }
  ASSIGN_OR_RETURN(const Node found, Node::Open(parent_.get(), name, name));
  for (const std::string& stray : strays) {
    if (renameat(placeholder.node().fd(), stray.c_str(), found.fd(), stray.c_str()) != 0) {
      return placeholder.node().Failure("move files out of");
    }
  }
  WarnOfFoundFiles(record_, name);
  return Flush();
}

std::string Site::UnusedFoundName() const {
  const std::string stem = name_.substr(0, kMaxFoundStem) + ".alphafs-found";
  std::string name = stem;
  for (int number = 2; PathExists(Join(ParentOf(record_.directory), name)); ++number) {
    name = absl::StrCat(stem, "-", number);
  }
  return name;
}

int Site::Exchange() const {
  const int parent = parent_.get();
  const int result = renameat2(parent, name_.c_str(), parent, aside_name_.c_str(), RENAME_EXCHANGE);
  return result == 0 ? 0 : errno;
}

absl::Status Site::ExchangeFailure(int error) const {
  if (error == 0) return absl::OkStatus();
  const std::string action = "cannot replace " + Quote(record_.directory);
  if (error != EINVAL && error != EXDEV) return SystemError(action, error);
  return Error(error, action + ": its filesystem cannot exchange it with another directory");
}

absl::Status Site::Flush() const {
  if (fsync(parent_.get()) == 0) return absl::OkStatus();
  const int error = errno;
  return SystemError("cannot flush " + Quote(ParentOf(record_.directory)), error);
}

}  // namespace alphafs::adopt
