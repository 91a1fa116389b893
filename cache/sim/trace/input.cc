#include "cache/sim/trace/input.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <utility>

#include "ftl/base/status.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {
namespace {

constexpr size_t kChunkBytes = 64 * 1024;

class FileInput final : public Input {
 public:
  FileInput(UniqueFd fd, uint64_t size) : fd_(std::move(fd)), size_(size) {}

  uint64_t position() const override { return position_; }
  uint64_t size() const override { return size_; }

 private:
  absl::StatusOr<size_t> Produce(char* out, size_t capacity) override {
    const ssize_t count = TEMP_FAILURE_RETRY(read(fd_.get(), out, capacity));
    if (count < 0) return SystemError("cannot read");
    position_ += count;
    return static_cast<size_t>(count);
  }

  const UniqueFd fd_;
  const uint64_t size_;
  uint64_t position_ = 0;
};

class MemoryInput final : public Input {
 public:
  explicit MemoryInput(absl::string_view bytes) : bytes_(bytes) {}

  uint64_t position() const override { return position_; }
  uint64_t size() const override { return bytes_.size(); }

 private:
  absl::StatusOr<size_t> Produce(char* out, size_t capacity) override {
    const size_t count = bytes_.copy(out, capacity, position_);
    position_ += count;
    return count;
  }

  const absl::string_view bytes_;
  size_t position_ = 0;
};

}  // namespace

absl::Status Input::Fill(size_t bytes) {
  while (!ended_ && buffered().size() < bytes) {
    buffer_.erase(0, std::exchange(consumed_, 0));
    const size_t kept = buffer_.size();
    buffer_.resize(kept + kChunkBytes);
    const absl::StatusOr<size_t> produced = Produce(&buffer_[kept], kChunkBytes);
    buffer_.resize(kept + produced.value_or(0));
    RETURN_IF_ERROR(produced.status());
    ended_ = *produced == 0;
  }
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<Input>> OpenFileInput(const std::string& path) {
  UniqueFd fd(path == "-" ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                          : open(path.c_str(), O_RDONLY | O_CLOEXEC));
  struct stat status = {};
  if (!fd.valid() || fstat(fd.get(), &status) != 0) return SystemError("cannot open");
  return std::make_unique<FileInput>(std::move(fd), S_ISREG(status.st_mode) ? status.st_size : 0);
}

std::unique_ptr<Input> MakeMemoryInput(absl::string_view bytes) {
  return std::make_unique<MemoryInput>(bytes);
}

}  // namespace alphafs
