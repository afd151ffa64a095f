# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, freethreading_compatible=True
"""The compiled kernel. The fallback has the same names, and documents them."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.object cimport PyObject
from cpython.unicode cimport PyUnicode_AsEncodedString, PyUnicode_DecodeUTF8
from libc.math cimport NAN, fabs, isfinite, rint
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc, qsort, realloc
from libc.string cimport memcmp, memcpy, memmove, memset

import numpy as np

import hri._kernel.characters as characters
import hri._kernel.common as common
import hri._kernel.hashes as text_hashes
from hri._kernel.common import (
    ADDED, COMBINED, DECLINED, FLAT, LOST_PRECISION, MOST_DRIFT, NESTED, NOTICEABLE_ROUNDING, UNPREPARED, nesting,
)
from hri.combined import Combined

__all__ = [
    "CountedLock", "Grid", "HeavyKeys", "Interner", "Repeats", "SingleCalls", "SingleCounts", "SmallCells", "Windows",
    "add_counts", "add_rows", "are_flat_keys", "build_rows", "chain", "codes_of_keys", "codes_of_spans",
    "codes_of_views", "collect", "copy_rows", "factorize", "least_counts", "names_of", "numbers_of_spans",
    "padded_utf8", "positions", "posterior", "scan_delimited", "scan_json", "scan_log", "scan_whole_lines",
    "join_spans", "plain_cells", "names_of_spans", "seconds_by_pattern", "seconds_by_unit", "seconds_of_spans",
    "split_words", "spread", "sum_within_rows", "tag_spans", "tally", "traits_of", "trim_spans", "update_keys",
    "weigh_cells", "weighted_sums", "PeriodCells", "PeriodCounts", "StepCells", "add_amounts", "least_amounts",
]

cdef extern from *:
    """
    /* Wider instructions are chosen when the module loads, where the toolchain can do that. */
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define HRI_WIDE __attribute__((target_clones("avx2", "default")))
    #define HRI_WIDEST __attribute__((target_clones("avx512f", "avx2", "default")))
    #else
    #define HRI_WIDE
    #define HRI_WIDEST
    #endif
    #if defined(__GNUC__)
    #define HRI_UNROLLED __attribute__((always_inline))
    #define HRI_FLATTENED __attribute__((flatten))
    #define HRI_PREFETCH(address) __builtin_prefetch(address)
    #else
    #define HRI_UNROLLED
    #define HRI_FLATTENED
    #define HRI_PREFETCH(address) ((void)(address))
    #endif
    /* With no GIL, another thread could free the list's items between the two reads. */
    #if defined(Py_GIL_DISABLED)
    #define HRI_HAS_GIL 0
    #define HRI_FETCH_ITEM(list, index) ((void)0)
    #else
    #define HRI_HAS_GIL 1
    #define HRI_FETCH_ITEM(list, index) do { if ((index) < PyList_GET_SIZE(list)) { \\
        HRI_PREFETCH(PyList_GET_ITEM(list, index)); HRI_PREFETCH((char*)PyList_GET_ITEM(list, index) + 56); } } while (0)
    #endif
    /* These read a list's item without counting a reference, which would write to it. */
    #define HRI_HOLDS_ASCII(list, index) (HRI_HAS_GIL && PyUnicode_CheckExact(PyList_GET_ITEM(list, index)) \\
        && PyUnicode_IS_COMPACT_ASCII(PyList_GET_ITEM(list, index)))
    #define HRI_ASCII_AT(list, index) ((const char*)PyUnicode_DATA(PyList_GET_ITEM(list, index)))
    #define HRI_LENGTH_AT(list, index) PyUnicode_GET_LENGTH(PyList_GET_ITEM(list, index))
    """
    bint holds_ascii "HRI_HOLDS_ASCII"(list items, Py_ssize_t index)
    const char* ascii_at "HRI_ASCII_AT"(list items, Py_ssize_t index)
    Py_ssize_t length_at "HRI_LENGTH_AT"(list items, Py_ssize_t index)
    const bint HAS_GIL "HRI_HAS_GIL"
    void fetch_item "HRI_FETCH_ITEM"(list items, Py_ssize_t index)
    ctypedef void wide_void "HRI_WIDE void"
    ctypedef void widest_void "HRI_WIDEST void"
    ctypedef void unrolled_void "HRI_UNROLLED void"
    ctypedef void flattened_void "HRI_FLATTENED void"
    void prefetch "HRI_PREFETCH"(const void* address) nogil
    bint PyUnicode_IS_COMPACT_ASCII(object text)
    void* PyUnicode_DATA(object text)
    Py_ssize_t PyUnicode_GET_LENGTH(object text)
    int PyUnicode_KIND(object text)
    uint32_t PyUnicode_READ(int kind, const void* data, Py_ssize_t index)

include "hashing.pxi"
include "strings.pxi"
include "spans.pxi"
include "times.pxi"
include "scanning.pxi"
include "delimited.pxi"
include "logs.pxi"
include "json_lines.pxi"
include "repeats.pxi"
include "grid.pxi"
include "heavy.pxi"
include "single.pxi"
include "periods.pxi"
include "features.pxi"
include "windows.pxi"
include "beliefs.pxi"
