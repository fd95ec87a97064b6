// All that the code from cupyx.jit takes for granted. CuPy's own headers would give it too, but they take
// far longer to compile than our kernels do, and they need the CUDA headers beside NVRTC.

#define CUDART_INF __longlong_as_double(0x7ff0000000000000ll)
#define CUDART_INF_F __int_as_float(0x7f800000)

namespace oft {

// A flat array. Indices are 64 bits wide, whatever its length.
template <typename T> struct Array {
  T* data;
  long long length;
  __device__ T& operator[](long long i) const { return data[i]; }
  __device__ long long size() const { return length; }
  __device__ const long long* shape() const { return &length; }
};

// Python's `//`.
template <typename A, typename B> __device__ A _floor_divide(A x, B y) {
  if (y == 0) return 0;
  A q = x / y;
  return q - (((x < A(0)) != (y < B(0))) && q * y != x);
}
__device__ inline float _floor_divide(float x, float y) { return floorf(x / y); }
__device__ inline double _floor_divide(double x, double y) { return floor(x / y); }

// Python's tuples.
namespace STD {
template <typename... T> struct tuple {};
template <typename H, typename... T> struct tuple<H, T...> {
  H head;
  tuple<T...> tail;
};
template <typename A, typename B> using pair = tuple<A, B>;

__device__ inline tuple<> make_tuple() { return {}; }
template <typename H, typename... T> __device__ tuple<H, T...> make_tuple(H head, T... tail) {
  return {head, make_tuple(tail...)};
}
template <typename A, typename B> __device__ pair<A, B> make_pair(A a, B b) { return make_tuple(a, b); }
template <int I, typename T> __device__ auto get(const T& values) {
  if constexpr (I == 0) return values.head;
  else return get<I - 1>(values.tail);
}
}  // namespace STD

}  // namespace oft
