"""These are the same detectors without fallgraph, each as fast as its tools allow."""
