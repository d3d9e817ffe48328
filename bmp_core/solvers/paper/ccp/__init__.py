"""The paper's local method: a bilinear program under the penalty convex-concave procedure."""
