# @package _global_
M: 4
