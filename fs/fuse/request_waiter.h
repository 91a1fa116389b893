// Puts a thread to sleep until a request arrives. Each thread owns its own. Of all the threads that
// sleep on one connection, a request wakes only one.
#pragma once

#include <poll.h>
#include <sys/epoll.h>

#include "ftl/base/unique_fd.h"

namespace alphafs {

class RequestWaiter {
 public:
  // Every waiter wakes once `end_fd` is readable.
  RequestWaiter(int request_fd, int end_fd)
      : request_fd_(request_fd), end_fd_(end_fd), epoll_(epoll_create1(EPOLL_CLOEXEC)) {
    exclusive_ = Watch(request_fd, EPOLLIN | EPOLLEXCLUSIVE) && Watch(end_fd, EPOLLIN);
  }

  // May return although no request is there.
  void Wait() const {
    if (exclusive_) {
      epoll_event event{};
      epoll_wait(epoll_.get(), &event, 1, -1);
    } else {  // Out of descriptors or memory. This wakes all threads, which is only slower.
      pollfd events[] = {{request_fd_, POLLIN}, {end_fd_, POLLIN}};
      poll(events, 2, -1);
    }
  }

 private:
  bool Watch(int fd, uint32_t events) const {
    epoll_event event{.events = events};
    return epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, fd, &event) == 0;
  }

  const int request_fd_;
  const int end_fd_;
  const UniqueFd epoll_;
  bool exclusive_ = false;
};

}  // namespace alphafs
