// The bytes of a trace, from a file, a pipe or memory, and the layers that turn them into UTF-8
// text. Each layer owns the one below it. Not thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace alphafs {

class Input {
 public:
  virtual ~Input() = default;

  // The bytes that have been buffered and not consumed.
  absl::string_view buffered() const { return absl::string_view(buffer_).substr(consumed_); }
  void Consume(size_t bytes) { consumed_ += bytes; }

  // Buffers at least `bytes`, or all that is left. Invalidates what buffered() returned.
  absl::Status Fill(size_t bytes);

  // How much of the file at the bottom has been read, and its size, which is 0 if unknown.
  virtual uint64_t position() const = 0;
  virtual uint64_t size() const = 0;

 private:
  // Produces up to `capacity` bytes, and none only at the end.
  virtual absl::StatusOr<size_t> Produce(char* out, size_t capacity) = 0;

  std::string buffer_;
  size_t consumed_ = 0;
  bool ended_ = false;
};

// "-" is standard input.
absl::StatusOr<std::unique_ptr<Input>> OpenFileInput(const std::string& path);

// `bytes` must outlive the result.
std::unique_ptr<Input> MakeMemoryInput(absl::string_view bytes);

// Undoes gzip or zstd and then UTF-16 or UTF-32, as far as the first bytes call for it.
absl::StatusOr<std::unique_ptr<Input>> DecodeToText(std::unique_ptr<Input> input);

}  // namespace alphafs
