"""What flows do at given route prices.

Every rate here is the excess over the flow's minimum, between 0 and its `room`.
"""

cimport cython
from libc.math cimport exp, expm1, log, sqrt

include "parts.pxi"
include "logarithms.pxi"

cdef enum:
    FLOW_COST = 8  # a flow takes about as long as this many matrix entries

cdef double NEAR_LOG = 1e-3


cdef inline double wanted(double weight, double price, double alpha) noexcept nogil:
    """The z at which the marginal utility is the price."""
    if alpha == 0 or weight == 0 or price <= 0:
        return INFINITY if weight > price else 0
    cdef double base = weight / price
    if alpha == 1:
        return base
    if alpha == 2:
        return sqrt(base)
    return base * base if alpha == 0.5 else pow(base, 1 / alpha)


cdef inline double marginal_of(double weight, double z, double alpha) noexcept nogil:
    if weight == 0 or alpha == 0:
        return weight
    if alpha == 1:
        return weight / z
    if alpha == 2:
        return weight / z / z
    return weight / sqrt(z) if alpha == 0.5 else weight * pow(z, -alpha)


cdef inline double utility_of(double weight, double z, double alpha, double marginal) noexcept nogil:
    if weight == 0:
        return 0
    if alpha == 1:
        return weight * log(z)
    if fabs(alpha - 1) < NEAR_LOG:
        # The constant weight / (1 - α) would drown the gap, so the caller adds it when it reports.
        return weight * expm1((1 - alpha) * log(z)) / (1 - alpha)
    if marginal == INFINITY:
        return 0 if alpha < 1 else -INFINITY
    return marginal * z / (1 - alpha)


cdef inline void unpack(
    const double[::1] compact, Py_ssize_t first, Py_ssize_t count, double* out
) noexcept nogil:
    """Some flows' entries of a vector that may have just one for all."""
    cdef Py_ssize_t k
    if compact.shape[0] > 1:
        for k in range(count):
            out[k] = compact[first + k]
    else:
        for k in range(count):
            out[k] = compact[0]


cdef inline double block_sum(double* terms, Py_ssize_t count) noexcept nogil:
    """Adds one half of `terms` onto the other until one is left."""
    cdef Py_ssize_t k, half
    while count > 1:
        half = count // 2
        count -= half
        for k in range(half):
            terms[k] += terms[count + k]
    return terms[0]


@cython.final
cdef class PowerFamily:
    """Utilities weight × z^(1-α) / (1-α), or weight × log z at α = 1, of z = rate + shift.

    `alpha`, `shift` and `minimum` have one entry for all flows, or one for each.
    """

    cdef const double[::1] weight, alpha, shift, minimum, room
    cdef Py_ssize_t size, each_alpha, each_shift
    cdef bint logs
    cdef readonly double constant
    """What the sums leave out of the utility."""

    def __init__(self, weight, alpha, shift, minimum, room):
        cdef Py_ssize_t j
        cdef double a
        self.weight, self.alpha, self.shift, self.minimum, self.room = weight, alpha, shift, minimum, room
        self.size = self.weight.shape[0]
        self.each_alpha, self.each_shift = self.alpha.shape[0] > 1, self.shift.shape[0] > 1
        self.logs = self.size and not self.each_alpha and self.alpha[0] == 1
        if self.size and (self.each_alpha or 0 < fabs(self.alpha[0] - 1) < NEAR_LOG):
            for j in range(self.size):
                a = self.alpha[j * self.each_alpha]
                if 0 < fabs(a - 1) < NEAR_LOG:
                    self.constant += self.weight[j] / (1 - a)

    def respond(self, const double[::1] route_prices, double[::1] rates, double[::1] slopes, int threads):
        """The best rates, and -d rate / d price. Returns Σ utility - price × rate.

        With `slopes` None only the rates are computed.
        """
        cdef double sums[MOST_PARTS]
        cdef int t, parts = count_parts(FLOW_COST * self.size, threads)
        cdef bint whole = slopes is not None
        with nogil:
            if parts == 1:
                sums[0] = self.respond_part(route_prices, rates, slopes, whole, 0, 1)
            else:
                for t in prange(parts, num_threads=team(parts)):
                    sums[t] = self.respond_part(route_prices, rates, slopes, whole, t, parts)
        return total(sums, parts)

    cdef double respond_part(
        self, const double[::1] route_prices, double[::1] rates, double[::1] slopes, bint whole, int part,
        int parts,
    ) noexcept nogil:
        cdef Py_ssize_t block, first, count
        cdef Py_ssize_t start = edge(self.size, part, parts), last = edge(self.size, part + 1, parts)
        cdef double surplus = 0
        cdef bint done
        cdef double terms[BLOCK]
        for block in range((last - start + BLOCK - 1) // BLOCK):
            first = start + block * BLOCK
            count = min(<Py_ssize_t>BLOCK, last - first)
            done = self.logs and self.respond_by_logs(route_prices, rates, slopes, whole, first, count, terms)
            if not done:
                self.respond_by_powers(route_prices, rates, slopes, whole, first, count, terms)
            if whole:
                surplus += block_sum(terms, count)
        return surplus

    cdef void respond_by_powers(
        self, const double[::1] route_prices, double[::1] rates, double[::1] slopes, bint whole,
        Py_ssize_t first, Py_ssize_t count, double* terms,
    ) noexcept nogil:
        cdef Py_ssize_t j
        cdef double alpha, shift, weight, q, z, marginal
        cdef bint inside
        for j in range(first, first + count):
            alpha, shift = self.alpha[j * self.each_alpha], self.shift[j * self.each_shift]
            weight, q = self.weight[j], route_prices[j]
            z = wanted(weight, q, alpha)
            inside = 0 < z - shift < self.room[j]
            rates[j] = min(max(z - shift, 0.0), self.room[j])
            if whole:
                if inside:
                    slopes[j], marginal = z / (alpha * q), q
                else:
                    z = rates[j] + shift
                    slopes[j], marginal = 0, marginal_of(weight, z, alpha)
                terms[j - first] = utility_of(weight, z, alpha, marginal) - q * rates[j]

    cdef bint respond_by_logs(
        self, const double[::1] route_prices, double[::1] rates, double[::1] slopes, bint whole,
        Py_ssize_t first, Py_ssize_t count, double* terms,
    ) noexcept nogil:
        """The same at α = 1, in loops without branches; false if some number is out of their range."""
        cdef double z[BLOCK]
        cdef double shift[BLOCK]
        cdef Py_ssize_t k
        cdef double wish, weight, q
        unpack(self.shift, first, count, shift)
        for k in range(count):
            weight, q = self.weight[first + k], route_prices[first + k]
            z[k] = weight / max(q, 0.0) if weight > 0 else 0.0
        for k in range(count):
            rates[first + k] = min(max(z[k] - shift[k], 0.0), self.room[first + k])
        if not whole:
            return True
        for k in range(count):
            wish, q = z[k] - shift[k], z[k] / route_prices[first + k]
            slopes[first + k] = q if (0 < wish) & (wish < self.room[first + k]) else 0.0
        for k in range(count):
            wish = rates[first + k] + shift[k]
            z[k] = wish if self.weight[first + k] > 0 else 1.0
        if not logarithms(z, count):
            return False
        for k in range(count):
            terms[k] = self.weight[first + k] * z[k] - route_prices[first + k] * rates[first + k]
        return True

    def evaluate(self, const double[::1] rates, double[::1] marginals, int threads):
        """The marginal utilities. Returns Σ utility and Σ (minimum + rate) × marginal utility."""
        cdef double sums[MOST_PARTS]
        cdef double scales[MOST_PARTS]
        cdef int t, parts = count_parts(FLOW_COST * self.size, threads)
        with nogil:
            if parts == 1:
                sums[0] = self.evaluate_part(rates, marginals, scales, 0, 1)
            else:
                for t in prange(parts, num_threads=team(parts)):
                    sums[t] = self.evaluate_part(rates, marginals, scales, t, parts)
        return total(sums, parts), total(scales, parts)

    cdef double evaluate_part(
        self, const double[::1] rates, double[::1] marginals, double* scales, int part, int parts
    ) noexcept nogil:
        cdef Py_ssize_t k, block, first, count
        cdef Py_ssize_t start = edge(self.size, part, parts), last = edge(self.size, part + 1, parts)
        cdef double alpha, weight, marginal, spending, utility = 0, scale = 0
        cdef double z[BLOCK]
        cdef double terms[BLOCK]
        for block in range((last - start + BLOCK - 1) // BLOCK):
            first = start + block * BLOCK
            count = min(<Py_ssize_t>BLOCK, last - first)
            unpack(self.shift, first, count, z)
            for k in range(count):
                z[k] += rates[first + k]
                terms[k] = z[k] if self.weight[first + k] > 0 else 1.0
            if self.logs and logarithms(terms, count):
                for k in range(count):
                    weight = self.weight[first + k]
                    marginal, terms[k] = weight / z[k], weight * terms[k]
                    marginals[first + k] = marginal if weight > 0 else 0.0
            else:
                for k in range(count):
                    weight, alpha = self.weight[first + k], self.alpha[(first + k) * self.each_alpha]
                    marginals[first + k] = marginal_of(weight, z[k], alpha)
                    terms[k] = utility_of(weight, z[k], alpha, marginals[first + k])
            utility += block_sum(terms, count)
            unpack(self.minimum, first, count, z)
            for k in range(count):
                spending = marginals[first + k] * (rates[first + k] + z[k])
                terms[k] = spending if marginals[first + k] < INFINITY else 0.0
            scale += block_sum(terms, count)
        scales[part] = scale
        return utility

    def clear_links(
        self, matrix, const int64_t[::1] links, const double[::1] spare, double[::1] prices,
        double[::1] route_prices,
    ):
        """Give each of `links` in turn the price that fills it, and keep `route_prices` in step."""
        cdef const int64_t[::1] starts = matrix.starts_array
        cdef const int32_t[::1] flows = matrix.columns_array
        cdef const double[::1] shares = matrix.shares_array
        cdef bint weighted = matrix.weighted
        cdef Py_ssize_t i, j, k, attempt
        cdef double price, low, high, reach, traffic, fall, share, alpha, q, z, rate, guess, others
        cdef double error, enough = 0
        with nogil:
            for i in range(links.shape[0]):
                price, low, high, reach = prices[i], -1, INFINITY, 10
                for attempt in range(60):
                    traffic = fall = 0
                    for k in range(starts[links[i]], starts[links[i] + 1]):
                        j, share = flows[k], shares[k] if weighted else 1.0
                        alpha = self.alpha[j * self.each_alpha]
                        q = max(route_prices[j] - share * prices[i], 0.0) + share * price
                        z = wanted(self.weight[j], q, alpha)
                        rate = z - self.shift[j * self.each_shift]
                        traffic += share * min(max(rate, 0.0), self.room[j])
                        if 0 < rate < self.room[j]:
                            fall += share * share * z / (alpha * q)
                    error = fabs(traffic / spare[i] - 1)
                    if attempt == 0:
                        enough = min(2e-2, 0.1 * error + 1e-14)
                    if error < enough or (price == 0 and traffic < spare[i]):
                        break
                    if traffic > spare[i]:
                        low = price
                    else:
                        high = price
                    if high < (1 + 1e-14) * low:
                        break
                    # Newton's step in logarithms is exact when this link alone prices its flows.
                    if price == 0:
                        guess = (traffic - spare[i]) / fall if fall > 0 else min(high, 1e100) * 1e-100
                    else:
                        guess = log(traffic / spare[i]) * traffic / (price * fall)
                        guess = price * min(exp(guess), reach)
                    if low < 0 and not guess > price / 10:
                        guess = 0
                    elif high == INFINITY and not guess > price:
                        guess = price * reach
                    elif low >= 0 and high < INFINITY and (attempt % 3 == 2 or not low < guess < high):
                        guess = sqrt(low) * sqrt(high) if low > 0 else high / reach
                    price, reach = min(guess, 1e290), min(reach * reach, 1e50)
                for k in range(starts[links[i]], starts[links[i] + 1]):
                    j, share = flows[k], shares[k] if weighted else 1.0
                    others = max(route_prices[j] - share * prices[i], 0.0)
                    route_prices[j] = others + share * price
                prices[i] = price


def growth_since(double[::1] before, const double[::1] rates):
    """The largest factor by which a rate has grown. `before` then takes the rates."""
    cdef Py_ssize_t j
    cdef double growth = 0
    with nogil:
        for j in range(rates.shape[0]):
            if rates[j] > growth * before[j]:
                growth = rates[j] / before[j]
            before[j] = rates[j]
    return growth


def secant_slopes(
    const double[::1] route_prices, const double[::1] responses, const double[::1] feasible,
    const double[::1] marginals, double[::1] slopes, int threads,
):
    """Where a feasible rate is far from the response, replace the tangent in `slopes` by the secant.

    `marginals` are taken at the feasible rates. Returns the largest relative distance between the two
    rates or, where that is less, between the marginal utility and the price.
    """
    cdef double worsts[MOST_PARTS]
    cdef int t, parts = count_parts(FLOW_COST * slopes.shape[0], threads)
    with nogil:
        if parts == 1:
            worsts[0] = secant_part(route_prices, responses, feasible, marginals, slopes, 0, 1)
        else:
            for t in prange(parts, num_threads=team(parts)):
                worsts[t] = secant_part(route_prices, responses, feasible, marginals, slopes, t, parts)
    return largest(worsts, parts)


cdef double secant_part(
    const double[::1] route_prices, const double[::1] responses, const double[::1] feasible,
    const double[::1] marginals, double[::1] slopes, int part, int parts,
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double cut, rise, worst = 0
    cdef double choices[2]
    cdef bint far
    for j in range(edge(slopes.shape[0], part, parts), edge(slopes.shape[0], part + 1, parts)):
        cut, rise = responses[j] - feasible[j], marginals[j] - route_prices[j]
        # Chosen by index, because a branch here would go either way at random.
        choices[0], choices[1] = slopes[j], cut / rise
        far = fabs(rise) > 1e-4 * route_prices[j]
        slopes[j] = choices[far & (choices[1] > 0) & (choices[1] < INFINITY)]
        if fabs(cut) > worst * responses[j] and fabs(rise) > worst * route_prices[j]:
            worst = min(fabs(cut) / responses[j], fabs(rise) / route_prices[j])
    return worst


def response_distance(
    const double[::1] rates, const double[::1] responses, const double[::1] minimum,
    const double[::1] marginals, const double[::1] route_prices, const double[::1] elasticity,
):
    """The largest distance of a flow from its best response; inf if anything is not a number.

    A flow's distance is the relative error of its rate or, if that is less, `elasticity` times the
    relative error of its price. `minimum` and `elasticity` have one entry for all, or one for each.
    """
    cdef Py_ssize_t j, each_minimum = minimum.shape[0] > 1, each_elasticity = elasticity.shape[0] > 1
    cdef double error, whole, price_error, worst = 0
    with nogil:
        for j in range(rates.shape[0]):
            error, whole = fabs(rates[j] - responses[j]), responses[j] + minimum[j * each_minimum]
            if not error <= worst * whole:
                price_error = elasticity[j * each_elasticity] * fabs(marginals[j] / route_prices[j] - 1)
                error = min(error / whole, price_error) if price_error < INFINITY else error / whole
                worst = max(worst, error) if error >= 0 else INFINITY
    return worst
