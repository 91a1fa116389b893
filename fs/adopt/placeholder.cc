#include "fs/adopt/placeholder.h"

#include <fcntl.h>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "fs/adopt/metadata.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs::adopt {
namespace {

std::string NoteText(const Record& record) {
  const std::string word =
      absl::StrCat("'", absl::StrReplaceAll(record.directory, {{"'", "'\\''"}}), "'");
  return absl::StrFormat(
      "This directory's files are not here, but they are not lost. alphafs has adopted the\n"
      "directory, and its volume is not mounted:\n\n"
      "    %s\n\n"
      "The directory is locked, so that no program takes it for an empty one. This mounts the\n"
      "volume, or says why it cannot:\n\n"
      "    alphafs adopt %s%s\n\n"
      "This moves the files back here for good:\n\n"
      "    alphafs release %s\n\n"
      "Either also finishes a move that was interrupted. Until then, the files may be in\n"
      "%s instead.\n",
      record.volume, word, record.boot ? "" : " --no-boot", word, record.aside());
}

}  // namespace

bool HasNote(const Node& directory) { return directory.Child(kNoteName).ok(); }

absl::StatusOr<Placeholder> Placeholder::Open(const Node& directory) {
  if (!directory.is_directory()) return directory.Failure("use", ENOTDIR);
  ASSIGN_OR_RETURN(UniqueFd fd, directory.OpenForReading());
  ASSIGN_OR_RETURN(Node node, directory.Refresh());
  return Placeholder(std::move(node), std::move(fd));
}

absl::Status Placeholder::WriteNote(const Record& record) const {
  const std::string text = NoteText(record);
  const UniqueFd note(openat(fd_.get(), kNoteName, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0444));
  if (!note.valid() || write(note.get(), text.data(), text.size()) < 0 || fsync(note.get()) != 0 ||
      fsync(fd_.get()) != 0) {
    return node_.Failure("write a note into");
  }
  return absl::OkStatus();
}

absl::Status Placeholder::RemoveNote() const {
  if (unlinkat(fd_.get(), kNoteName, 0) == 0 || errno == ENOENT) return absl::OkStatus();
  return node_.Failure("remove the note from");
}

absl::StatusOr<bool> Placeholder::Seal() const {
  if ((ReadFlags(node_) & FS_IMMUTABLE_FL) != 0) return true;
  if (fchmod(fd_.get(), S_IRUSR | S_IXUSR) != 0) return node_.Failure("lock");
  const bool immutable = WriteFlags(fd_, FS_IMMUTABLE_FL) == 0;
  if (fsync(fd_.get()) != 0) return node_.Failure("flush");
  return immutable;
}

absl::Status Placeholder::MakeMovable() const {
  if ((ReadFlags(node_) & kLockingFlags) == 0) return absl::OkStatus();
  const int error = WriteFlags(fd_, 0);
  return error == 0 ? absl::OkStatus() : node_.Failure("unlock", error);
}

absl::Status Placeholder::Unseal() const {
  RETURN_IF_ERROR(MakeMovable());
  return fchmod(fd_.get(), S_IRWXU) == 0 ? absl::OkStatus() : node_.Failure("unlock");
}

absl::StatusOr<std::vector<std::string>> Placeholder::ListStrays() const {
  ASSIGN_OR_RETURN(std::vector<std::string> names, node_.List());
  std::erase(names, kNoteName);
  return names;
}

}  // namespace alphafs::adopt
