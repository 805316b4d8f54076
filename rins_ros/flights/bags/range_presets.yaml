# Where the ranges are in each driver's message. docs/flights.md explains the fields.
tags: {type: sensor_msgs/Range, topic: '(^|/)uwb/tag_(?P<tag>[^/]+)/range$', id: header.frame_id, range: range}
standard: {type: sensor_msgs/Range, id: header.frame_id, range: range}
tiers: {type: std_msgs/Float64, topic: '/tag/(?P<tag>[^/]+)/to/anchor/(?P<id>[^/]+)/distance$', range: data}
20chix: {type: '*/Anchor', id: id, range: distanceFromTag}
ctu: {type: '*/UWBMeas', array: measurements, id: id, range: dist}
verlab: {type: '*/AnchorArray', array: anchors, id: header.frame_id, range: distance}
nooploop_nodes: {type: '*/LinktrackNodeframe[23]', array: nodes, id: id, range: dis}
nooploop_tag: {type: '*/LinktrackTagframe0', array: dis_arr}
miluv: {type: uwb_ros/RangeStamped, tag: from_id, id: to_id, range: range}
aau: {type: '*/TwoWayRangeStamped', tag: UWB_ID1, id: UWB_ID2, range: range_corr}
uvio: {type: '*/Uwb', array: ranges, id: id, range: distance}
ntu: {type: '*/UwbRange', tag: [requester_id, antenna], id: responder_id, range: distance}
gtec: {type: '*/Ranging', tag: tagId, id: anchorId, range: range, unit: mm}
