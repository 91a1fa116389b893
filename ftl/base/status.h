// Errors: an absl::Status that carries an errno, so that it can become a FUSE reply or a one-line
// message without translation.
#pragma once

#include <cerrno>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace alphafs {

// An error with `message`, or with the system's text for `error` if there is none.
absl::Status Error(int error, absl::string_view message = "");

// The same as WithAdvice(Error(error, cause), advice).
absl::Status Error(int error, absl::string_view cause, absl::string_view advice);

// "`action`: <the system's text for errno>".
absl::Status SystemError(absl::string_view action, int error = errno);

// The same error as "`context`: <message>". An OK status stays OK.
absl::Status Annotate(const absl::Status& status, absl::string_view context);

// The same error as "<message>; `advice`", where `advice` tells the user what to do about it. An OK
// status stays OK.
absl::Status WithAdvice(const absl::Status& status, absl::string_view advice);

// Whether the error went through WithAdvice. Its text cannot tell, as a path may hold a semicolon.
bool HasAdvice(const absl::Status& status);

// 0 for OK, and EIO for an error that carries no errno.
int ErrnoOf(const absl::Status& status);

}  // namespace alphafs

#define ALPHAFS_JOIN_TOKENS(a, b) a##b
#define ALPHAFS_JOIN(a, b) ALPHAFS_JOIN_TOKENS(a, b)
#define ALPHAFS_UNIQUE(prefix) ALPHAFS_JOIN(prefix, __LINE__)

#define RETURN_IF_ERROR(expression)                                         \
  do {                                                                      \
    if (absl::Status failed_ = (expression); !failed_.ok()) return failed_; \
  } while (false)

#define ASSIGN_OR_RETURN(target, expression)                                  \
  auto ALPHAFS_UNIQUE(result_) = (expression);                                \
  if (!ALPHAFS_UNIQUE(result_).ok()) return ALPHAFS_UNIQUE(result_).status(); \
  target = *std::move(ALPHAFS_UNIQUE(result_))  // NOLINT(bugprone-macro-parentheses)
