// Loops on several threads. The threads end with the loop, so none spins or is lost by fork().
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "support/simd.hpp"

namespace nearpoint {

// Calls task(index, thread) for each index below `count`, on the calling thread, which is number 0,
// and up to `threads - 1` others. The first exception ends the loop and is thrown to the caller.
// A result is independent of the number of threads if each task's is.
template <class Task>
void parallel_for(Index count, int threads, const Task& task) {
  std::atomic<Index> next{0};
  std::exception_ptr error;
  std::mutex error_lock;
  const auto work = [&](int thread) {
    try {
      for (Index index = next++; index < count; index = next++) task(index, thread);
    } catch (...) {
      next = count;
      const std::lock_guard<std::mutex> guard(error_lock);
      if (!error) error = std::current_exception();
    }
  };
  const int wanted = static_cast<int>(std::clamp<Index>(count, 1, std::max(threads, 1)));
  std::vector<std::thread> others;
  others.reserve(wanted - 1);
  for (int thread = 1; thread < wanted; ++thread) {
    try {
      others.emplace_back(work, thread);
    } catch (const std::system_error&) {
      break;  // the threads that did start take all the tasks
    }
  }
  work(0);
  for (std::thread& other : others) other.join();
  if (error) std::rethrow_exception(error);
}

}  // namespace nearpoint
