// The limit on a signature's size. It stands apart, so that knowing it loads no ASN.1 library.

/** The most bytes that we read as a signature. */
export const MAX_SIGNATURE = 1 << 16;
