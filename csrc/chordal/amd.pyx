"""Approximate minimum degree ordering (Amestoy, Davis and Duff, 1996).

In: adjacency lists, and the number of matrix rows that each vertex stands for.
Out: the vertices in elimination order. Cost: close to linear in practice, in linear space.

An eliminated vertex becomes an element: the list of the variables that it joins into a clique.
A variable's list holds its elements first, and then its remaining neighbours.
"""

import numpy as np

cimport cython
from common cimport index

cdef struct Node:
    index start  # of its list in `lists`
    index length
    index elements  # how many of the list's items are elements
    index size  # rows in the supervariable; 0 once gone; negated while in the pivot's element
    index degree  # of a variable, its approximate external degree; of an element, its size
    index mark  # 0 for an absorbed element
    index next  # in a degree list or a hash bucket
    index previous  # in a degree list, or else the hash
    index next_member  # chain of the vertices that are eliminated with this one
    index last_member

NODE = np.dtype([(f"field{k}", np.int64) for k in range(sizeof(Node) // sizeof(index))])


@cython.final
cdef class QuotientGraph:
    cdef Node[::1] nodes
    cdef index[::1] lists, with_degree, with_hash, order
    cdef index n, half, free, limit, remaining, lowest, stamp, largest, ordered, hash_mask

    def __init__(self, const index[::1] pointers, const index[::1] neighbours, const index[::1] weights):
        self.n = weights.shape[0]
        self.half = neighbours.shape[0] + neighbours.shape[0] // 4 + 2 * self.n
        self.hash_mask = (1 << int(self.n).bit_length()) - 1
        self.nodes = np.empty(self.n, NODE)
        self.lists = np.empty(2 * self.half, np.int64)
        self.with_degree = np.full(np.asarray(weights).sum() + 1, -1, np.int64)
        self.with_hash = np.full(self.hash_mask + 1, -1, np.int64)
        self.order = np.empty(self.n, np.int64)
        self.limit = self.half
        self.stamp = 2

    cdef int load(
        self, const index[::1] pointers, const index[::1] neighbours, const index[::1] weights, index dense
    ) except -1 nogil:
        """Copy the graph. Dense rows would make every step slow, so they are left out and ordered last."""
        cdef index v, k, last = self.n
        cdef Node* node
        for v in range(self.n - 1, -1, -1):
            self.nodes[v] = Node(0, 0, 0, weights[v], 0, 1, -1, -1, -1, v)
            if pointers[v + 1] - pointers[v] > dense:
                self.nodes[v].size = 0
                last -= 1
                self.order[last] = v
        for v in range(self.n):
            node = &self.nodes[v]
            if node.size == 0:
                continue
            node.start = self.free
            for k in range(pointers[v], pointers[v + 1]):
                if self.nodes[neighbours[k]].size:
                    self.lists[self.free] = neighbours[k]
                    self.free += 1
                    node.degree += weights[neighbours[k]]
            node.length = self.free - node.start
            self.remaining += node.size
            self.enqueue(v)
        return 0

    cdef inline int enqueue(self, index v) except -1 nogil:
        cdef Node* node = &self.nodes[v]
        node.next = self.with_degree[node.degree]
        node.previous = -1
        if node.next >= 0:
            self.nodes[node.next].previous = v
        self.with_degree[node.degree] = v
        self.lowest = min(self.lowest, node.degree)
        return 0

    cdef inline int dequeue(self, index v) except -1 nogil:
        cdef Node* node = &self.nodes[v]
        if node.next >= 0:
            self.nodes[node.next].previous = node.previous
        if node.previous >= 0:
            self.nodes[node.previous].next = node.next
        else:
            self.with_degree[node.degree] = node.next
        return 0

    cdef inline int absorb_variable(self, index keeper, index v) except -1 nogil:
        self.nodes[self.nodes[keeper].last_member].next_member = v
        self.nodes[keeper].last_member = self.nodes[v].last_member
        self.nodes[v].size = 0
        self.nodes[v].length = 0
        return 0

    cdef inline int absorb_element(self, index element) except -1 nogil:
        self.nodes[element].mark = 0
        self.nodes[element].length = 0
        return 0

    cdef int compact(self) except -1 nogil:
        """Move the live lists into the other half of the storage."""
        cdef index v, k
        self.free = self.half if self.limit == self.half else 0
        self.limit = self.free + self.half
        for v in range(self.n):
            for k in range(self.nodes[v].length):
                self.lists[self.free + k] = self.lists[self.nodes[v].start + k]
            self.nodes[v].start = self.free
            self.free += self.nodes[v].length
        return 0

    cdef inline index gather(self, index start, index end) except -1 nogil:
        """Add the new variables of lists[start:end] to the element being formed, and return their size."""
        cdef index k, v, total = 0
        for k in range(start, end):
            v = self.lists[k]
            if self.nodes[v].size > 0:
                total += self.nodes[v].size
                self.nodes[v].size = -self.nodes[v].size
                self.lists[self.free] = v
                self.free += 1
                self.dequeue(v)
        return total

    cdef int form_element(self, Node* pivot) except -1 nogil:
        cdef index k, start
        cdef Node* element
        if self.free + self.n > self.limit:
            self.compact()
        start = self.free
        pivot.degree = 0
        for k in range(pivot.start, pivot.start + pivot.elements):
            element = &self.nodes[self.lists[k]]
            pivot.degree += self.gather(element.start, element.start + element.length)
            self.absorb_element(self.lists[k])
        pivot.degree += self.gather(pivot.start + pivot.elements, pivot.start + pivot.length)
        pivot.start = start
        pivot.length = self.free - start
        return 0

    cdef int measure_elements(self, Node* pivot) except -1 nogil:
        """Leave in each nearby element's mark, above `stamp`, its size outside the pivot's element."""
        cdef index k, e
        cdef Node* variable
        cdef Node* element
        for k in range(pivot.start, pivot.start + pivot.length):
            variable = &self.nodes[self.lists[k]]
            for e in range(variable.start, variable.start + variable.elements):
                element = &self.nodes[self.lists[e]]
                if element.mark >= self.stamp:
                    element.mark += variable.size
                elif element.mark:
                    element.mark = self.stamp + element.degree + variable.size
        return 0

    cdef int update_variable(self, index v, index pivot) except -1 nogil:
        """Prune v's list, bound its degree outside the pivot's element, and hash it."""
        cdef Node* node = &self.nodes[v]
        cdef index k, item, outside, elements, degree = 0, hashed = 0, end = node.start
        for k in range(node.start, node.start + node.elements):
            item = self.lists[k]
            outside = self.nodes[item].mark - self.stamp
            if outside > 0:
                degree += outside
                hashed += item
                self.lists[end] = item
                end += 1
            else:
                self.absorb_element(item)
        elements = end - node.start
        for k in range(node.start + node.elements, node.start + node.length):
            item = self.lists[k]
            if self.nodes[item].size > 0:
                degree += self.nodes[item].size
                hashed += item
                self.lists[end] = item
                end += 1
        if end == node.start:
            # Mass elimination: v has no neighbour outside the pivot's element.
            self.nodes[pivot].degree += node.size
            self.remaining += node.size
            return self.absorb_variable(pivot, v)
        node.degree = min(node.degree, degree)
        # There is room for the pivot, because it or one of its elements was just pruned.
        self.lists[end] = self.lists[node.start + elements]
        self.lists[node.start + elements] = self.lists[node.start]
        self.lists[node.start] = pivot
        node.elements = elements + 1
        node.length = end + 1 - node.start
        node.previous = hashed & self.hash_mask
        node.next = self.with_hash[node.previous]
        self.with_hash[node.previous] = v
        return 0

    cdef inline bint is_twin(self, Node* marked, Node* other) except -1 nogil:
        cdef index k
        if other.size == 0 or other.length != marked.length or other.elements != marked.elements:
            return False
        for k in range(other.start + 1, other.start + other.length):
            if self.nodes[self.lists[k]].mark != self.stamp:
                return False
        return True

    cdef int merge_twins(self, index bucket) except -1 nogil:
        """Make one supervariable of the variables in a hash bucket that have equal lists."""
        cdef index k, other, v = self.with_hash[bucket]
        cdef Node* node
        self.with_hash[bucket] = -1
        while v >= 0 and self.nodes[v].next >= 0:
            node = &self.nodes[v]
            if node.size:
                for k in range(node.start + 1, node.start + node.length):
                    self.nodes[self.lists[k]].mark = self.stamp
                other = node.next
                while other >= 0:
                    if self.is_twin(node, &self.nodes[other]):
                        node.size += self.nodes[other].size
                        self.absorb_variable(v, other)
                    other = self.nodes[other].next
                self.stamp += 1
            v = node.next
        return 0

    cdef int requeue_variables(self, Node* pivot) except -1 nogil:
        cdef index k, v, end = pivot.start
        cdef Node* node
        for k in range(pivot.start, pivot.start + pivot.length):
            v = self.lists[k]
            node = &self.nodes[v]
            if node.size:
                node.size = -node.size
                node.degree = min(node.degree + pivot.degree, self.remaining) - node.size
                self.enqueue(v)
                self.lists[end] = v
                end += 1
        pivot.length = end - pivot.start
        self.free = end
        return 0

    cdef int eliminate(self, index v) except -1 nogil:
        cdef Node* pivot = &self.nodes[v]
        cdef index k
        self.dequeue(v)
        self.remaining -= pivot.size
        pivot.size = 0
        self.form_element(pivot)
        self.measure_elements(pivot)
        for k in range(pivot.start, pivot.start + pivot.length):
            self.update_variable(self.lists[k], v)
        self.largest = max(self.largest, pivot.degree)
        self.stamp += self.largest + 1
        for k in range(pivot.start, pivot.start + pivot.length):
            if self.nodes[self.lists[k]].size:
                self.merge_twins(self.nodes[self.lists[k]].previous)
        self.requeue_variables(pivot)
        while v >= 0:
            self.order[self.ordered] = v
            self.ordered += 1
            v = self.nodes[v].next_member
        return 0


def order(const index[::1] pointers, const index[::1] neighbours, const index[::1] weights, index dense):
    """Vertices with more than `dense` neighbours come last."""
    cdef QuotientGraph graph = QuotientGraph(pointers, neighbours, weights)
    with nogil:
        graph.load(pointers, neighbours, weights, dense)
        while graph.remaining:
            while graph.with_degree[graph.lowest] < 0:
                graph.lowest += 1
            graph.eliminate(graph.with_degree[graph.lowest])
    return np.asarray(graph.order)
