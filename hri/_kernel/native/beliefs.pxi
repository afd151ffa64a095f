# Passing beliefs between keys and cells, for `solve`.

cdef extern from *:
    """
    #include <math.h>
    #include <stdint.h>
    #include <string.h>
    /* exp(-x) for 0 <= x < 87, to five digits. Unlike expf, it has no branch, and so it vectorises. */
    static inline float hri_decay(float x) {
        float bits = x * -1.44269504f, whole = (bits + 12582912.0f) - 12582912.0f, rest = bits - whole, power;
        int32_t exponent = ((int32_t)whole + 127) << 23;
        memcpy(&power, &exponent, 4);
        return power * (1.0f + rest * (0.69312419f + rest * (0.24022643f + rest * (0.05590643f + rest * 0.00966637f))));
    }
    """
    float decay "hri_decay"(float x) nogil
    float sqrtf(float x) nogil

cdef enum:
    LANES = 64  # This many readings meet the mixture together.

cdef float NEGLIGIBLE = 30  # A component is left out if it is less likely than the best by a factor of e to this.
cdef float LEAST_VARIANCE = 1e-4, MOST_OWN = 0.9, LEAST_SHARE_OF_OTHERS = 1e-3, LEAST_CURVATURE = 0.55

cdef packed struct Cell:
    double residual
    float variance, listed

cdef struct Mixture:
    Py_ssize_t size
    const float* centres
    const float* spreads
    const float* shares
    float* scratch  # It has two rows of LANES for each component: its chances, and then their running sums.

# These are the messages of a block of keys. Each array has a row for each of a key's cells, `stride` apart.
cdef struct Messages:
    Py_ssize_t count, width, stride
    const uint32_t* positions
    const float* signs
    float* offsets
    float* told
    float* heard  # This and `precisions` are scratch, with rows of LANES.
    float* precisions

cdef struct Readings:
    float values[LANES]
    float noises[LANES]
    float shifts[LANES]
    float variances[LANES]
    float precisions[LANES]  # This is the mean over the components of one over the variance.
    float costs[LANES]  # And this is that of the fourth power of the distance, over the square of the variance.


cdef widest_void explain(const Mixture* mixture, Readings* out, Py_ssize_t count) noexcept nogil:
    """Fill in the last four fields for the first `count` readings. The other lanes must hold finite numbers."""
    cdef Readings lanes = out[0]  # A copy cannot overlap the scratch, so the compiler is free to vectorise.
    cdef float best[LANES]
    cdef float sums[LANES]
    cdef float centre, spread, share, distance, precision, cost, chance, shift, negligible = NEGLIGIBLE
    cdef float half = 0.5, one = 1, zero = 0, widest = 0
    cdef float* row
    cdef Py_ssize_t i, k
    for i in range(LANES):
        best[i], sums[i], lanes.shifts[i], lanes.variances[i], lanes.precisions[i] = 3e38, 0, 0, 0, 0
        lanes.costs[i] = 0
    for k in range(mixture.size):
        centre, spread, row = mixture.centres[k], mixture.spreads[k], mixture.scratch + 2 * k * LANES
        widest = max(widest, spread)
        for i in range(LANES):
            distance = centre - lanes.values[i]
            row[i] = one / (lanes.noises[i] + spread)
            cost = half * distance * distance * row[i]
            best[i] = cost if cost < best[i] else best[i]
    for k in range(mixture.size):
        centre, spread, share = mixture.centres[k], mixture.spreads[k], mixture.shares[k]
        row = mixture.scratch + 2 * k * LANES
        for i in range(LANES):
            distance, precision = centre - lanes.values[i], row[i]
            cost = half * distance * distance * precision - best[i]
            chance = sqrtf(precision) * decay(cost if cost < negligible else negligible)
            chance = (chance if cost < negligible else zero) * share
            shift = distance * (lanes.noises[i] * precision)
            row[i] = chance
            sums[i] += chance
            lanes.shifts[i] += chance * shift
            lanes.variances[i] += chance * (shift * shift + spread * (lanes.noises[i] * precision))
            lanes.precisions[i] += chance * (lanes.noises[i] * precision)
            cost = distance * distance * precision
            lanes.costs[i] += chance * cost * cost
    for i in range(LANES):
        sums[i] = one / sums[i]
        lanes.shifts[i] *= sums[i]
        lanes.variances[i] = lanes.variances[i] * sums[i] - lanes.shifts[i] * lanes.shifts[i]
        lanes.variances[i] = lanes.variances[i] if lanes.variances[i] > zero else zero
        lanes.precisions[i] *= sums[i] / lanes.noises[i]
        precision = one / (lanes.noises[i] + widest)  # The sum vanishes in float32 if only huge components count.
        lanes.precisions[i] = lanes.precisions[i] if lanes.precisions[i] > precision else precision
        lanes.costs[i] *= sums[i]
    for i in range(count, LANES):
        sums[i] = 0
    for k in range(mixture.size):
        row = mixture.scratch + 2 * k * LANES
        for i in range(LANES):
            row[LANES + i] += row[i] * sums[i]
    out[0] = lanes


cdef object open_mixture(Mixture* mixture, const float[:, ::1] components, Readings* readings):
    """Point the mixture at its components, and return its scratch."""
    scratch = np.zeros((components.shape[1], 2, LANES), np.float32)
    cdef float[:, :, ::1] view = scratch
    cdef Py_ssize_t i
    mixture[0] = Mixture(components.shape[1], &components[0, 0], &components[1, 0], &components[2, 0], &view[0, 0, 0])
    for i in range(LANES):
        readings.values[i], readings.noises[i] = 0, 1
    return scratch


def posterior(const double[::1] readings, const float[::1] noises, const float[:, ::1] prior):
    cdef Mixture mixture
    cdef Readings lanes
    cdef Py_ssize_t i, count, first = 0
    scratch = open_mixture(&mixture, prior, &lanes)
    result = np.empty(len(readings)), np.empty(len(readings), np.float32)
    cdef double[::1] means = result[0]
    cdef float[::1] variances = result[1]
    with nogil:
        while first < readings.shape[0]:
            count = min(LANES, readings.shape[0] - first)
            for i in range(count):
                lanes.values[i], lanes.noises[i] = <float>readings[first + i], noises[first + i]
            explain(&mixture, &lanes, count)
            for i in range(count):
                means[first + i], variances[first + i] = readings[first + i] + lanes.shifts[i], lanes.variances[i]
            first += count
    return result


def weigh_cells(cells, float[::1] biases, const float[:, ::1] strays):
    cdef uint8_t[::1] memory = cells.view(np.uint8)
    cdef Cell* cell = <Cell*>&memory[0]
    cdef Mixture mixture
    cdef Readings lanes
    cdef Py_ssize_t i, count, left = len(cells)
    cdef float* bias = &biases[0]
    cdef float cost, curvature
    scratch = open_mixture(&mixture, strays, &lanes)
    with nogil:
        while left:
            count = min(LANES, left)
            for i in range(count):
                cell[i].residual -= bias[i]
                lanes.values[i], lanes.noises[i] = <float>cell[i].residual, cell[i].listed + LEAST_VARIANCE
            explain(&mixture, &lanes, count)
            for i in range(count):
                cost = lanes.values[i] * lanes.values[i] * lanes.precisions[i]
                curvature = 1 + cost - lanes.costs[i] / cost if cost > 1e-6 else 1
                curvature = min(1, curvature) if curvature > LEAST_CURVATURE else LEAST_CURVATURE
                cell[i].variance, cell[i].listed = 1 / (lanes.precisions[i] * curvature), 0
                bias[i] = lanes.values[i] * (1 / curvature - 1)
                cell[i].residual += bias[i]
            cell, bias, left = cell + count, bias + count, left - count
    return scratch[:, 1].sum(axis=1, dtype=np.float64)


cdef widest_void listen(const Cell* cells, const Messages* block, float* moves, float* noises) noexcept nogil:
    """Find what the cells say of each key together, less its present mean, and the variance of that."""
    cdef float residuals[LANES]
    cdef float doubts[LANES]
    cdef float sums[LANES]
    cdef float weighted[LANES]
    cdef Py_ssize_t i, j, count = block.count
    cdef float sign, others, least, heard, precision
    cdef float one = 1, floor = LEAST_VARIANCE, least_share = LEAST_SHARE_OF_OTHERS
    cdef const uint32_t* positions
    cdef const float* offsets
    cdef const float* told
    cdef float* all_heard
    cdef float* precisions
    for i in range(LANES):
        sums[i] = weighted[i] = 0
    for j in range(block.width):
        positions, offsets = block.positions + j * block.stride, block.offsets + j * block.stride
        told, sign = block.told + j * block.stride, block.signs[j]
        all_heard, precisions = block.heard + j * LANES, block.precisions + j * LANES
        for i in range(count):
            residuals[i], doubts[i] = <float>cells[positions[i]].residual, cells[positions[i]].variance
        for i in range(count):
            others, least = doubts[i] - told[i], least_share * doubts[i]
            precision, heard = one / ((others if others > least else least) + floor), sign * residuals[i] + offsets[i]
            all_heard[i], precisions[i] = heard, precision
            sums[i] += precision
            weighted[i] += precision * heard
    for i in range(count):
        noises[i] = one / sums[i]
        moves[i] = weighted[i] * noises[i]


cdef widest_void answer(Cell* cells, const Messages* block, const float* moves, const float* variances,
                        float damping, bint is_last) noexcept nogil:
    """Tell each cell the keys' new beliefs, with that cell's own message taken out."""
    cdef double gains[LANES]
    cdef float changes[LANES]
    cdef float fresh[LANES]
    cdef Py_ssize_t i, j, count = block.count, ahead = 0 if is_last else count
    cdef float own, rest, before, one = 1, most_own = MOST_OWN
    cdef double sign
    cdef const uint32_t* positions
    cdef const float* heard
    cdef const float* precisions
    cdef float* offsets
    cdef float* told
    cdef Cell* cell
    for j in range(block.width):
        positions, offsets = block.positions + j * block.stride, block.offsets + j * block.stride
        told, sign = block.told + j * block.stride, block.signs[j]
        heard, precisions = block.heard + j * LANES, block.precisions + j * LANES
        for i in range(count):
            own = variances[i] * precisions[i]
            own = own if own < most_own else most_own
            rest, before = one / (one - own), offsets[i] - moves[i]
            fresh[i] = before + damping * (own * (moves[i] - heard[i]) * rest - before)
            # The gain is taken from the rounded offsets, so that the residual stays true to the messages.
            gains[i] = sign * (<double>fresh[i] + moves[i] - offsets[i])
            changes[i] = damping * (variances[i] * rest - told[i])
        for i in range(count):
            offsets[i] = fresh[i]
        for i in range(count):
            told[i] += changes[i]
        for i in range(count):
            prefetch(cells + positions[i + ahead])
            cell = cells + positions[i]
            cell.residual -= gains[i]
            cell.variance += changes[i]
            cell.listed += told[i]


def update_keys(cells, const uint32_t[:, ::1] positions, const float[::1] signs, double[::1] means,
                float[::1] variances, float[:, ::1] offsets, float[:, ::1] told, const float[:, ::1] prior,
                float damping, Py_ssize_t together):
    cdef uint8_t[::1] memory = cells.view(np.uint8)
    cdef Mixture mixture
    cdef Readings lanes
    cdef float moves[LANES]
    cdef double sum_of_readings = 0, sum_of_noises = 0
    cdef Py_ssize_t i, first = 0, width = positions.shape[0], keys = positions.shape[1]
    cdef float[:, ::1] work = np.empty((2, width * LANES), np.float32)
    cdef Messages block = Messages(0, width, keys, NULL, &signs[0], NULL, NULL, &work[0, 0], &work[1, 0])
    scratch = open_mixture(&mixture, prior, &lanes)
    with nogil:
        while first < keys:
            block.count = min(together, LANES, keys - first)
            block.positions, block.offsets, block.told = &positions[0, first], &offsets[0, first], &told[0, first]
            listen(<Cell*>&memory[0], &block, moves, lanes.noises)
            for i in range(block.count):
                lanes.values[i] = <float>(means[first + i] + moves[i])
            explain(&mixture, &lanes, block.count)
            for i in range(block.count):
                sum_of_readings += means[first + i] + moves[i]
                sum_of_noises += lanes.noises[i]
                moves[i] += lanes.shifts[i]
                means[first + i] += moves[i]
                variances[first + i] = lanes.variances[i]
            answer(<Cell*>&memory[0], &block, moves, lanes.variances, damping, first + 2 * block.count > keys)
            first += block.count
    return scratch[:, 1].sum(axis=1, dtype=np.float64), sum_of_readings, sum_of_noises
