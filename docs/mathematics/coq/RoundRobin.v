(* The lemma of the clock, and the sum over the classes. *)

From Coq Require Import Qminmax.
From Ssclass Require Export Verifying.

Section RoundRobin.
Variable I : instance.
Hypothesis I_valid : valid I.
Notation c := (cost I).
Notation p := (prob I).

Let p_is_a_chance i : 0 <= p i <= 1 := proj2 (I_valid i).
Let c_nonneg : nonneg c := fun i => proj1 (I_valid i).

(** Classes, each as its lowest and its highest score *)

Definition is_class (top : nat) (class : nat * nat) : Prop :=
  let (low, high) := class in
  (low = 0%nat \/ In low (cuts I)) /\ (high = top \/ In (S high) (cuts I))
  /\ forall cut, In cut (cuts I) -> (cut <= low \/ high < cut)%nat.

Definition holds (score : nat) (class : nat * nat) : Q :=
  if (fst class - score) + (score - snd class) =? 0 then 1 else 0.

Lemma classes_exist top : exists low others,
  (low <= top)%nat /\ is_class top (low, top)
  /\ (forall class, In class others -> forall top, is_class top class)
  /\ forall score, sum (holds score) others == if score <? low then 1 else 0.
Proof.
  induction top as [|top (low & others & Hlow & Hlast & Hothers & Hsum)].
  { exists 0%nat, []. simpl. repeat split; auto; try easy. lia. }
  destruct Hlast as (Hcut & _ & Hnone). destruct (in_dec Nat.eq_dec (S top) (cuts I)).
  - exists (S top), ((low, top) :: others). repeat split; auto; try lia.
    + intros class [<-|]; simpl; auto.
    + intros score. cbn [sum]. rewrite Hsum. unfold holds. cbn [fst snd].
      destruct (Nat.eqb_spec (low - score + (score - top)) 0),
        (Nat.ltb_spec score low), (Nat.ltb_spec score (S top)); try lia; lra.
  - exists low, others. repeat split; auto.
    intros cut Hin. assert (cut <> S top) by congruence. specialize (Hnone cut Hin). lia.
Qed.

Section OneClass.
Variable class : nat * nat.

(* A function of the ones and zeros that the class misses, in a state. *)
Definition at_state (f : list nat -> nat -> nat -> Q) (l : list nat) (ones : nat) : Q :=
  f l (fst class - ones)%nat (ones + length l - snd class)%nat.

Lemma at_state_after f l ones i : NoDup l -> In i l ->
  at_state (fun l a b => after p f l a b i) l ones
  = (1 - p i) * at_state f (without i l) ones + p i * at_state f (without i l) (S ones).
Proof.
  intros Hl Hi. unfold at_state, after. rewrite (without_length i l Hl Hi). do 3 f_equal; lia.
Qed.

Lemma chance_after l ones i : NoDup l -> In i l ->
  at_state (P p) l ones
  == (1 - p i) * at_state (P p) (without i l) ones + p i * at_state (P p) (without i l) (S ones).
Proof. intros. rewrite <- at_state_after by auto. now apply P_after. Qed.

Fixpoint class_cost (l : list nat) (ones : nat) (t : tree) : Q :=
  match t with
  | Stop => 0
  | Take i t0 t1 =>
      c i * at_state (P p) l ones
      + ((1 - p i) * class_cost (without i l) ones t0 + p i * class_cost (without i l) (S ones) t1)
  end.

Hypothesis class_valid : is_class (size I) class.

Lemma V_le_tree t : forall l ones, NoDup l -> (ones + length l <= size I)%nat ->
  decides_from I l ones t -> at_state (V p c) l ones <= class_cost l ones t.
Proof.
  induction t as [|i t0 IH0 t1 IH1]; simpl; intros l ones Hl Hsize.
  - rewrite decided_spec. intros Hdecided. unfold at_state.
    destruct class as [low high], class_valid as (Hlow & Hhigh & _). simpl.
    assert (length l < low - ones + (ones + length l - high)
            \/ low - ones = 0 /\ ones + length l - high = 0)%nat as [|[-> ->]].
    { destruct Hlow as [|?%Hdecided], Hhigh as [|?%Hdecided]; lia. }
    + rewrite V_impossible by auto. lra.
    + rewrite V_proved. lra.
  - intros (Hi & H0 & H1). pose proof (without_length i l Hl Hi).
    eapply Qle_trans; [apply (V_le p p_is_a_chance c l _ _ i); auto|]. apply Qplus_le_r.
    fold (at_state (fun l a b => after p (V p c) l a b i) l ones). rewrite at_state_after by auto.
    apply mix_le; [auto | apply IH0 | apply IH1]; auto; lia.
Qed.

End OneClass.

Lemma chances_add_up : exists classes,
  (forall class, In class classes -> is_class (size I) class)
  /\ forall l ones, (ones + length l <= size I)%nat ->
     sum (fun class => at_state class (P p) l ones) classes == 1.
Proof.
  destruct (classes_exist (size I)) as (low & others & Hlow & Hlast & Hothers & Hsum).
  exists ((low, size I) :: others). split; [intros class [<-|]; auto|].
  induction l as [|i l IH]; intros ones Hsize; simpl in Hsize.
  - rewrite (sum_eq _ (holds ones)) by (intros; unfold at_state; simpl; now rewrite Nat.add_0_r).
    simpl. rewrite Hsum. unfold holds. simpl.
    destruct (Nat.eqb_spec (low - ones + (ones - size I)) 0), (Nat.ltb_spec ones low); try lia; lra.
  - rewrite (sum_eq _ (fun class =>
      (1 - p i) * at_state class (P p) l ones + p i * at_state class (P p) l (S ones))).
    + rewrite sum_plus, !sum_times, !IH by lia. ring.
    + intros class _. unfold at_state. cbn [P length].
      apply Qplus_comp; apply Qmult_comp; try reflexivity;
        match goal with |- ?x == ?y => replace x with y; [reflexivity | f_equal; lia] end.
Qed.

Lemma cost_by_class : exists classes,
  (forall class, In class classes -> is_class (size I) class)
  /\ forall t, decides I t ->
     expected_cost I t == sum (fun class => class_cost class (tests I) 0 t) classes.
Proof.
  destruct chances_add_up as (classes & Hclasses & Hsum). exists classes. split; auto.
  intros t. unfold decides. generalize (tests_NoDup I).
  assert (Hsize : (0 + length (tests I) <= size I)%nat) by now rewrite tests_length.
  revert Hsize. generalize (tests I), 0%nat.
  induction t as [|i t0 IH0 t1 IH1]; simpl; intros l ones Hsize Hl; [now rewrite sum_zero|].
  intros (Hi & H0 & H1). pose proof (without_length i l Hl Hi).
  rewrite !sum_plus, !sum_times, Hsum, <- IH0, <- IH1 by (auto; lia). ring.
Qed.

(** The clock *)

Variable more : list (list nat).
Hypothesis more_complete : forall sequence, In sequence more -> incl (tests I) sequence.

Let sequences := P0 I :: P1 I :: more.
Let all := seq 0 (length sequences).
Let head l k := first (member l) (nth k sequences []).
Let W := sum (fun _ => 1) all.

Lemma head_untested l k : l <> [] -> incl l (tests I) -> In k all -> In (head l k) l.
Proof.
  intros Hne Hincl Hk%in_seq. apply first_untested; auto. apply (incl_tran Hincl).
  destruct (nth_In sequences [] (proj2 Hk)) as [<-|[<-|]]; auto; apply sorted_by_incl.
Qed.

Lemma one_turn steps l spent : NoDup l -> incl l (tests I) -> length l = S steps ->
  exists winner, let i := head l winner in
  In winner all /\ In i l /\ length (without i l) = steps
  /\ (forall k, In k all -> spent winner + c i <= spent k + c (head l k))
  /\ round_robin I sequences (S steps) l spent
     = i :: round_robin I sequences steps (without i l)
              (fun k => if k =? winner then spent k + c (head l k) else spent k).
Proof.
  intros Hl Hincl Hsteps. set (level k := spent k + c (head l k)).
  destruct (least_spec level all) as [Hin Hleast]; [discriminate|]. exists (least level all).
  assert (Hi : In (head l (least level all)) l) by (apply head_untested; auto; now destruct l).
  pose proof (without_length _ l Hl Hi). cbv zeta. repeat (split; [now auto; lia|]). reflexivity.
Qed.

Lemma round_robin_length steps : forall l spent,
  length (round_robin I sequences steps l spent) = steps.
Proof. induction steps; intros; cbn [round_robin length]; auto. Qed.

Lemma follow_turn i rest l ones : length l = S (length rest) ->
  follow I (i :: rest) ones
  = if decided I l ones then Stop else Take i (follow I rest ones) (follow I rest (S ones)).
Proof. intros H. unfold decided. now rewrite H. Qed.

Lemma round_robin_decides steps : forall l spent ones,
  NoDup l -> incl l (tests I) -> length l = steps ->
  decides_from I l ones (follow I (round_robin I sequences steps l spent) ones).
Proof.
  induction steps as [|steps IH]; intros l spent ones Hl Hincl Hsteps.
  { destruct l; [apply decided_at_the_end | easy]. }
  destruct (one_turn steps l spent Hl Hincl Hsteps) as (winner & _ & Hi & Hrest & _ & ->).
  rewrite (follow_turn _ _ l) by now rewrite round_robin_length.
  destruct (decided I l ones) eqn:Hdecided; [exact Hdecided | repeat split; auto].
Qed.

(* The costs, once the head of P0 is cheaper by u0 and that of P1 by u1. *)
Definition discounted (h0 h1 : nat) (u0 u1 : Q) (i : nat) : Q :=
  Qmax 0 (c i - Qmax (if i =? h0 then u0 else 0) (if i =? h1 then u1 else 0)).

Ltac maxima :=
  repeat match goal with
  | |- context [Qmax ?x ?y] => generalize (Q.max_spec x y); generalize (Qmax x y); intro
  end; intros.

Lemma discounted_nonneg h0 h1 u0 u1 : nonneg (discounted h0 h1 u0 u1).
Proof. intros i. apply Q.le_max_l. Qed.

Lemma discounted_cheaper h0 h1 u0 u1 i : 0 <= u0 -> discounted h0 h1 u0 u1 i <= c i.
Proof. intros. pose proof (c_nonneg i). unfold discounted. destruct (i =? h0); maxima; lra. Qed.

Lemma discounted_le h0 h1 g0 g1 u0 u1 v0 v1 i : 0 <= v0 -> 0 <= v1 ->
  (i = h0 -> i = g0 /\ u0 <= v0) -> (i = h1 -> i = g1 /\ u1 <= v1) ->
  discounted g0 g1 v0 v1 i <= discounted h0 h1 u0 u1 i.
Proof.
  intros Hv0 Hv1 H0 H1. apply Q.max_le_compat_l, Qplus_le_r, Qopp_le_compat, Q.max_le_compat.
  - destruct (Nat.eqb_spec i h0), (Nat.eqb_spec i g0); try tauto; lra.
  - destruct (Nat.eqb_spec i h1), (Nat.eqb_spec i g1); try tauto; lra.
Qed.

(* If only a head and one other test get cheaper, one of the two is a head. *)
Lemma head_among_two chance c' l h g :
  (forall i, 0 <= chance i) -> nonneg c' -> is_head chance c l h -> In g l -> c' h <= c h ->
  (forall i, i <> h -> i <> g -> c i <= c' i) -> is_head chance c' l h \/ is_head chance c' l g.
Proof.
  intros Hchance Hc' [Hh Hhead] Hg Hle Hsame.
  assert (Hothers : forall j, In j l -> j <> g -> c' h * chance j <= c' j * chance h).
  { intros j Hj Hjg. destruct (Nat.eq_dec j h) as [->|Hjh]; [lra|].
    generalize (Hhead j Hj) (Hsame j Hjh Hjg) (Hchance j) (Hchance h). nra. }
  destruct (Qlt_le_dec (c' g * chance h) (c' h * chance g)) as [Hlt|]; [right | left];
    split; auto; intros j Hj; destruct (Nat.eq_dec j g) as [->|Hjg]; auto; [lra|].
  specialize (Hothers j Hj Hjg).
  pose proof (Hchance g). pose proof (Hchance h). pose proof (Hchance j).
  pose proof (Hc' g). pose proof (Hc' h). pose proof (Hc' j).
  assert (Hpos : 0 < c' h) by nra. apply (Qmult_le_l _ _ _ Hpos).
  assert (c' g * (c' h * chance j) <= c' g * (c' j * chance h)) by nra. nra.
Qed.

Lemma clock_advances l a b u0 u1 d :
  let h0 := head l 0 in let h1 := head l 1 in
  NoDup l -> l <> [] -> incl l (tests I) -> (a + b <> 0)%nat -> 0 <= u0 -> 0 <= u1 ->
  d == 0 \/ 0 <= d /\ u0 + d <= c h0 /\ u1 + d <= c h1 ->
  V p (discounted h0 h1 (u0 + d) (u1 + d)) l a b + d * P p l a b
  <= V p (discounted h0 h1 u0 u1) l a b.
Proof.
  intros h0 h1 Hl Hne Hincl Hopen Hu0 Hu1 Hd. set (c' := discounted h0 h1 u0 u1).
  assert (Hle : forall i, discounted h0 h1 (u0 + d) (u1 + d) i <= c' i).
  { intros i. apply discounted_le; try (intros; split; auto); lra. }
  destruct Hd as [Hd|Hd].
  { rewrite V_cheaper with (c := c'); auto using discounted_nonneg. rewrite Hd. lra. }
  assert (Hq : forall i, 0 <= 1 - p i) by (intros i; generalize (p_is_a_chance i); lra).
  assert (Hp : forall i, 0 <= p i) by apply p_is_a_chance.
  assert (Hh0 : is_head (fun i => 1 - p i) c l h0) by now apply first_is_head.
  assert (Hh1 : is_head p c l h1) by now apply first_is_head.
  assert (Hcheaper : forall i, c' i <= c i) by (intros; now apply discounted_cheaper).
  assert (Hsame : forall i, i <> h0 -> i <> h1 -> c i <= c' i).
  { intros i H0%Nat.eqb_neq H1%Nat.eqb_neq. unfold c', discounted.
    rewrite H0, H1, <- Q.le_max_r, Q.max_id. lra. }
  assert (Hfalls : forall g, g = h0 \/ g = h1 -> discounted h0 h1 (u0 + d) (u1 + d) g + d <= c' g).
  { intros g Hg. unfold c', discounted.
    destruct (Nat.eqb_spec g h0) as [E0|], (Nat.eqb_spec g h1) as [E1|]; try tauto;
      rewrite <- ?E0, <- ?E1 in Hd; maxima; lra. }
  destruct (head_among_two _ c' l h0 h1 Hq (discounted_nonneg _ _ _ _) Hh0 (proj1 Hh1)) as [G0|G0],
    (head_among_two _ c' l h1 h0 Hp (discounted_nonneg _ _ _ _) Hh1 (proj1 Hh0)) as [G1|G1]; auto;
    refine (heads p p_is_a_chance c' _ d _ _ _ Hle _ _ l Hl G0 G1 a b Hopen);
    auto using discounted_nonneg.
Qed.

Lemma clock class steps : is_class (size I) class -> forall l spent ones T,
  NoDup l -> incl l (tests I) -> length l = steps -> (forall k, spent k <= T) ->
  class_cost class l ones (follow I (round_robin I sequences steps l spent) ones)
  <= W * at_state class
           (V p (discounted (head l 0) (head l 1) (T - spent 0%nat) (T - spent 1%nat))) l ones
     + sum (fun k => T - spent k) all * at_state class (P p) l ones.
Proof.
  intros Hclass. assert (HW : 0 <= W) by (apply sum_nonneg; intros; lra).
  assert (Hstop : forall l ones h0 h1 u0 u1 spent T, NoDup l -> (forall k, spent k <= T) ->
    0 <= W * at_state class (V p (discounted h0 h1 u0 u1)) l ones
         + sum (fun k => T - spent k) all * at_state class (P p) l ones).
  { intros * Hl HT. apply (Qplus_le_compat 0 _ 0); apply Qmult_le_0_compat; auto.
    - apply V_nonneg; auto using discounted_nonneg.
    - apply sum_nonneg. intros k _. generalize (HT k). lra.
    - now apply P_nonneg. }
  induction steps as [|steps IH]; intros l spent ones T Hl Hincl Hsteps HT; [now apply Hstop|].
  destruct (one_turn steps l spent Hl Hincl Hsteps) as (w & Hw & Hi & Hrest & Hleast & ->).
  rewrite (follow_turn _ _ l) by now rewrite round_robin_length.
  destruct (decided I l ones) eqn:Hdecided; [now apply Hstop|]. clear Hstop.
  set (i := head l w) in *. set (spent' k := if k =? w then spent k + c (head l k) else spent k).
  set (T' := Qmax T (spent w + c i)). set (d := T' - T).
  assert (HT' : T' == T /\ spent w + c i <= T \/ T' == spent w + c i /\ T <= T')
    by (unfold T'; maxima; lra).
  assert (Hspent' : forall k, spent' k <= T').
  { intros k. unfold spent'. pose proof (HT k). destruct (Nat.eqb_spec k w) as [->|]; fold i; lra. }
  assert (Hcredits : sum (fun k => T' - spent' k) all + c i
                     == sum (fun k => T - spent k) all + d * W).
  { unfold W. rewrite <- sum_times, <- sum_plus, !(sum_without _ w all) by (auto; apply seq_NoDup).
    rewrite (sum_eq _ (fun k => T - spent k + d * 1)).
    - unfold spent', d. rewrite Nat.eqb_refl. fold i. ring.
    - intros k [_ Hk%Nat.eqb_neq]%In_without. unfold spent', d. rewrite Hk. ring. }
  set (before := discounted (head l 0) (head l 1) (T - spent 0%nat) (T - spent 1%nat)).
  set (between := discounted (head l 0) (head l 1) (T - spent 0%nat + d) (T - spent 1%nat + d)).
  set (l' := without i l) in *.
  set (later := discounted (head l' 0) (head l' 1) (T' - spent' 0%nat) (T' - spent' 1%nat)).
  (* First the clock advances. *)
  assert (Hadvance : at_state class (V p between) l ones + d * at_state class (P p) l ones
                     <= at_state class (V p before) l ones).
  { pose proof (HT 0%nat). pose proof (HT 1%nat). apply clock_advances; auto; try lra.
    - now destruct l.
    - intros Hproved. rewrite (proj2 (decided_spec _ _ _)) in Hdecided; [easy|].
      destruct class as [low high]. intros cut Hcut%Hclass. simpl in Hproved. lia.
    - generalize (Hleast 0%nat ltac:(simpl; auto)) (Hleast 1%nat ltac:(simpl; auto)).
      unfold d. lra. }
  (* Then the winner takes its head, and the other heads keep their discounts. *)
  assert (Hkeeps : forall ones, at_state class (V p later) l' ones
                                <= at_state class (V p between) l' ones).
  { intros. apply V_cheaper; [auto | apply discounted_nonneg | now apply without_NoDup |].
    intros j [_ Hj]%In_without.
    assert (Hhead : forall k, j = head l k -> j = head l' k /\ T - spent k + d <= T' - spent' k).
    { intros k ->. split; [symmetry; now apply first_stays|].
      unfold spent', d. destruct (Nat.eqb_spec k w) as [->|]; [easy | lra]. }
    apply discounted_le; auto; generalize (Hspent' 0%nat) (Hspent' 1%nat); lra. }
  assert (Htold : at_state class (fun l a b => after p (V p between) l a b i) l ones
                  <= at_state class (V p between) l ones).
  { apply V_told; auto. apply discounted_nonneg. }
  rewrite at_state_after in Htold by auto. fold l' in Htold.
  rewrite <- (mix_le _ _ _ _ _ (p_is_a_chance i) (Hkeeps ones) (Hkeeps (S ones))) in Htold.
  rewrite <- Htold in Hadvance. apply (Qmult_le_compat_r _ _ W) in Hadvance; auto.
  specialize (fun ones => IH l' spent' ones T' (without_NoDup _ _ Hl) (without_incl _ _ _ Hincl)
                            Hrest Hspent') as Hgo_on.
  cbn [class_cost]. fold l'.
  rewrite (mix_le _ _ _ _ _ (p_is_a_chance i) (Hgo_on ones) (Hgo_on (S ones))). fold later.
  setoid_replace (sum (fun k => T - spent k) all)
    with (sum (fun k => T' - spent' k) all + c i - d * W) by lra.
  rewrite (chance_after class l ones i) in Hadvance |- * by auto. fold l' in Hadvance |- *. lra.
Qed.

Theorem round_robin_within :
  let strategy := follow I (round_robin I sequences (size I) (tests I) (fun _ => 0)) 0 in
  decides I strategy /\ forall t, decides I t -> expected_cost I strategy <= W * expected_cost I t.
Proof.
  pose proof (tests_NoDup I) as Hl. pose proof (tests_length I) as Hsize. intros strategy.
  assert (Hdecides : decides I strategy) by (apply round_robin_decides; auto using incl_refl).
  split; auto. intros t Ht. destruct cost_by_class as (classes & Hclasses & Hcost).
  rewrite !Hcost, <- sum_times by auto. apply sum_le. intros class Hclass%Hclasses.
  eapply Qle_trans; [apply (clock class _ Hclass _ _ _ 0); auto using incl_refl; intros; lra|].
  rewrite (sum_eq _ (fun _ => 0)), sum_zero, Qmult_0_l, Qplus_0_r by (intros; ring).
  rewrite !(Qmult_comm W). apply Qmult_le_compat_r; [|apply sum_nonneg; intros; lra].
  rewrite <- V_le_tree by (auto; lia). apply V_cheaper; auto using discounted_nonneg.
  intros i _. apply discounted_cheaper; lra.
Qed.

End RoundRobin.
