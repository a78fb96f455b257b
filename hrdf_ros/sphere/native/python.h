// The little of CPython's interface that the extensions need: arguments, errors and the GIL.
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <unistd.h>

#include <cstring>
#include <new>

namespace hrdf {

// Thrown once a Python exception is set.
struct PythonError {};

inline void require(bool condition, const char* message) {
  if (condition) return;
  PyErr_SetString(PyExc_ValueError, message);
  throw PythonError{};
}

inline double to_double(PyObject* object) {
  const double value = PyFloat_AsDouble(object);
  if (value == -1.0 && PyErr_Occurred()) throw PythonError{};
  return value;
}

inline long to_long(PyObject* object) {
  const long value = PyLong_AsLong(object);
  if (value == -1 && PyErr_Occurred()) throw PythonError{};
  return value;
}

inline bool to_bool(PyObject* object) {
  const int value = PyObject_IsTrue(object);
  if (value < 0) throw PythonError{};
  return value;
}

// A C-contiguous float64 array, borrowed for as long as this lives. A vector has one column.
class Buffer {
 public:
  enum Access { read = 0, write = PyBUF_WRITABLE };

  explicit Buffer(PyObject* object, Access access = read) {
    if (PyObject_GetBuffer(object, &view_, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | access) < 0) {
      throw PythonError{};
    }
    const bool usable = std::strcmp(view_.format, "d") == 0 && (view_.ndim == 1 || view_.ndim == 2);
    if (!usable) PyBuffer_Release(&view_);
    require(usable, "expected a float64 array with one or two axes");
  }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() { PyBuffer_Release(&view_); }

  double* data() const { return static_cast<double*>(view_.buf); }
  long rows() const { return view_.shape[0]; }
  long columns() const { return view_.ndim == 2 ? view_.shape[1] : 1; }
  long size() const { return rows() * columns(); }

 private:
  Py_buffer view_;
};

// Lets other Python threads run for as long as this lives. Declare it after the Buffers.
class WithoutGil {
 public:
  explicit WithoutGil(bool release = true) : state_(release ? PyEval_SaveThread() : nullptr) {}
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;
  ~WithoutGil() { take(); }

  // Run `work`, which may throw, with the GIL held.
  template <class Work>
  void interlude(Work work) {
    const bool released = state_;
    take();
    work();
    if (released) state_ = PyEval_SaveThread();
  }

 private:
  void take() {
    if (!state_) return;
    try {
      PyEval_RestoreThread(state_);
    } catch (...) {
      // Python is exiting, and ends a daemon thread by unwinding it, which would abort the
      // process from a destructor. Wait for the exit instead.
      for (;;) pause();
    }
    state_ = nullptr;
  }

  PyThreadState* state_;
};

// The method table's entry for a function of `Count` positional arguments, which may throw.
template <PyObject* (*Function)(PyObject* const*), int Count>
PyMethodDef method(const char* name) {
  auto* call = +[](PyObject*, PyObject* const* arguments, Py_ssize_t count) -> PyObject* {
    if (count != Count) return PyErr_Format(PyExc_TypeError, "expected %d arguments", Count);
    try {
      return Function(arguments);
    } catch (const PythonError&) {
      return nullptr;
    } catch (const std::bad_alloc&) {
      return PyErr_NoMemory();
    }
  };
  return {name, reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(call)), METH_FASTCALL, nullptr};
}

}  // namespace hrdf
