#include "fs/adopt/node.h"

#include <dirent.h>
#include <fcntl.h>

#include <algorithm>
#include <climits>
#include <memory>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {

absl::StatusOr<Node> Node::Examine(UniqueFd fd, std::string path) {
  Node node;
  node.fd_ = std::move(fd);
  node.path_ = std::move(path);
  if (!node.fd_.valid() || fstat(node.fd(), &node.info_) != 0) return node.Failure("examine");
  return node;
}

absl::StatusOr<Node> Node::Open(int directory, const std::string& name, std::string path) {
  return Examine(UniqueFd(openat(directory, name.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC)),
                 std::move(path));
}

absl::StatusOr<Node> Node::Child(const std::string& name) const {
  return Open(fd(), name, Join(path_, name));
}

absl::StatusOr<Node> Node::Refresh() const {
  return Examine(UniqueFd(fcntl(fd(), F_DUPFD_CLOEXEC, 0)), path_);
}

std::string Node::pinned() const { return PathOfDescriptor(fd()); }

absl::StatusOr<UniqueFd> Node::OpenForReading() const {
  constexpr int kFlags = O_RDONLY | O_NONBLOCK | O_CLOEXEC;
  const std::string place = pinned();
  int opened = open(place.c_str(), kFlags | O_NOATIME);
  if (opened < 0 && errno == EPERM) opened = open(place.c_str(), kFlags);
  if (opened < 0) return Failure("read");
  return UniqueFd(opened);
}

absl::StatusOr<std::vector<std::string>> Node::List() const {
  ASSIGN_OR_RETURN(const UniqueFd directory, OpenForReading());
  const std::unique_ptr<DIR, int (*)(DIR*)> stream(
      fdopendir(fcntl(directory.get(), F_DUPFD_CLOEXEC, 0)), closedir);
  if (!stream) return Failure("list");
  std::vector<std::string> names;
  for (const dirent* entry = nullptr; errno = 0, (entry = readdir(stream.get())) != nullptr;) {
    const absl::string_view name = entry->d_name;
    if (name != "." && name != "..") names.emplace_back(name);
  }
  if (errno != 0) return Failure("list");
  std::ranges::sort(names);
  return names;
}

absl::StatusOr<std::string> Node::ReadLink() const {
  std::string target(PATH_MAX, '\0');
  const ssize_t length = readlinkat(fd(), "", target.data(), target.size());
  if (length < 0) return Failure("read");
  target.resize(length);
  return target;
}

absl::Status Node::Failure(absl::string_view verb, int error) const {
  return SystemError(absl::StrCat("cannot ", verb, " ", Quote(path_)), error);
}

absl::StatusOr<DataRange> NextData(const Node& node, const UniqueFd& file, uint64_t offset) {
  const uint64_t size = node.info().st_size;
  if (offset >= size) return DataRange{size, size};
  const off_t begin = lseek(file.get(), static_cast<off_t>(offset), SEEK_DATA);
  const off_t end = begin < 0 ? begin : lseek(file.get(), begin, SEEK_HOLE);
  if (end >= 0) return DataRange{std::min<uint64_t>(begin, size), std::min<uint64_t>(end, size)};
  if (errno == ENXIO) return DataRange{size, size};
  if (errno == EINVAL) return DataRange{offset, size};  // The host does not tell of holes.
  return node.Failure("read");
}

absl::Status ReadExactly(const Node& node, const UniqueFd& file, uint64_t offset,
                         std::string& buffer) {
  for (size_t done = 0; done < buffer.size();) {
    const ssize_t bytes = TEMP_FAILURE_RETRY(
        pread(file.get(), &buffer[done], buffer.size() - done, static_cast<off_t>(offset + done)));
    if (bytes < 0) return node.Failure("read");
    if (bytes == 0) return Error(EIO, Quote(node.path()) + " is shorter than it was");
    done += bytes;
  }
  return absl::OkStatus();
}

}  // namespace alphafs::adopt
